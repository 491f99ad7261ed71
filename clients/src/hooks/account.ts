import { useCallback, useEffect, useRef, useState } from "react";
import type { CallOptions, Schemas } from "../client.js";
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
  renamePasskey(id: string, name: string): Promise<boolean>;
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
  const shownId = useRef<string>(undefined);
  /** A change is refused if another account has signed in since this one was read. */
  const shown: CallOptions = { userId: loaded.user?.id };
  const change = useCallback(
    (work?: () => Promise<unknown>) =>
      run(async () => {
        await work?.();
        const user = await api.me();
        const own = { userId: user.id };
        const [{ sessions }, { passkeys }] = await Promise.all([api.sessions(own), api.passkeys(own)]);
        if (shownId.current && shownId.current !== user.id) setSetup({});
        shownId.current = user.id;
        setLoaded({ user, sessions, passkeys });
      }),
    [api, run],
  );
  useEffect(() => void change(), [change]);
  const signOut = async (): Promise<void> => {
    await api.logout(false, { ...shown, staysIfUnanswered: true });
    setLoaded({ sessions: [], passkeys: [] });
    setSetup({});
  };
  return {
    ...state,
    ...loaded,
    ...setup,
    reload: () => change(),
    startTotp: () => run(async () => setSetup({ newApp: await api.startTotp(shown) })),
    confirmTotp: (code) => change(async () => setSetup(await api.confirmTotp({ code }, shown))),
    renewRecoveryCodes: () => change(async () => setSetup(await api.renewRecoveryCodes(shown))),
    removeTotp: () => change(() => api.removeTotp(shown).then(() => setSetup({}))),
    createPasskey: (name) => change(() => api.createPasskey({ name }, shown)),
    renamePasskey: (id, name) => change(() => api.renamePasskey(id, name, shown)),
    removePasskey: (id) => change(() => api.removePasskey(id, shown)),
    linkIdentity: (token) => change(() => api.linkIdentity(token, shown)),
    unlinkIdentity: (provider) => change(() => api.unlinkIdentity(provider, shown)),
    endSession: (id) =>
      loaded.sessions.some((it) => it.id === id && it.current) ? run(signOut) : change(() => api.endSession(id, shown)),
  };
}
