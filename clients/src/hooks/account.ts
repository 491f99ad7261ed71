import { useCallback, useEffect, useState } from "react";
import type { Schemas } from "../client.js";
import { type CallState, type HookOptions, useCalls } from "./calls.js";

interface Loaded {
  user?: Schemas["User"];
  sessions: Schemas["SignedInDevice"][];
  passkeys: Schemas["ListedPasskey"][];
}

interface AppSetup {
  /** From `startTotp` until `confirmTotp`. */
  newApp?: Schemas["NewApp"];
  /** From `confirmTotp` or `renewRecoveryCodes`. The service never shows them again. */
  recoveryCodes?: string[];
}

export interface Account extends CallState, Loaded, AppSetup {
  reload(): Promise<boolean>;
  startTotp(): Promise<boolean>;
  confirmTotp(code: string): Promise<boolean>;
  renewRecoveryCodes(): Promise<boolean>;
  removeTotp(): Promise<boolean>;
  createPasskey(name?: string): Promise<boolean>;
  removePasskey(id: string): Promise<boolean>;
  linkIdentity(token: Schemas["NewIdentity"]): Promise<boolean>;
  unlinkIdentity(provider: Schemas["IdentityProvider"]): Promise<boolean>;
  endSession(id: string): Promise<boolean>;
}

/** The signed-in person's ways in and devices, read again after each change. A refusal goes in `error`. */
export function useAccount(options: HookOptions = {}): Account {
  const [api, state, run] = useCalls(options);
  const [loaded, setLoaded] = useState<Loaded>({ sessions: [], passkeys: [] });
  const [setup, setSetup] = useState<AppSetup>({});
  const change = useCallback(
    (work?: () => Promise<unknown>) =>
      run(async () => {
        await work?.();
        const [user, { sessions }, { passkeys }] = await Promise.all([api.me(), api.sessions(), api.passkeys()]);
        setLoaded({ user, sessions, passkeys });
      }),
    [api, run],
  );
  useEffect(() => void change(), [change]);
  const signOut = async (): Promise<void> => {
    setLoaded({ sessions: [], passkeys: [] });
    setSetup({});
    await api.logout();
  };
  return {
    ...state,
    ...loaded,
    ...setup,
    reload: () => change(),
    startTotp: () => run(async () => setSetup({ newApp: await api.startTotp() })),
    confirmTotp: (code) => change(async () => setSetup(await api.confirmTotp({ code }))),
    renewRecoveryCodes: () => change(async () => setSetup(await api.renewRecoveryCodes())),
    removeTotp: () => change(() => api.removeTotp().then(() => setSetup({}))),
    createPasskey: (name) => change(() => api.createPasskey({ name })),
    removePasskey: (id) => change(() => api.removePasskey(id)),
    linkIdentity: (token) => change(() => api.linkIdentity(token)),
    unlinkIdentity: (provider) => change(() => api.unlinkIdentity(provider)),
    endSession: (id) =>
      loaded.sessions.some((it) => it.id === id && it.current) ? run(signOut) : change(() => api.endSession(id)),
  };
}
