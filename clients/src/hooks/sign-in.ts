import { useEffect, useRef, useState } from "react";
import type { Schemas } from "../client.js";
import { pickFromAutofill } from "../webauthn.js";
import { type CallState, type HookOptions, useCalls } from "./calls.js";

export interface SignInOptions extends HookOptions {
  /** Offer passkeys in an input that has `autocomplete="username webauthn"`. */
  autofill?: boolean;
}

export interface SignIn extends CallState {
  status: "idle" | "secondFactor" | "signedIn";
  secondFactor?: Schemas["SecondFactor"];
  user?: Schemas["User"];
  withPassword(email: string, password: string): Promise<boolean>;
  withProof(proof: string): Promise<boolean>;
  withIdToken(token: Schemas["NewIdentity"]): Promise<boolean>;
  withPasskey(): Promise<boolean>;
  answer(factor: Pick<Schemas["TokenRequest"], "totp" | "recoveryCode" | "code" | "rememberDevice">): Promise<boolean>;
  /** Texts the second factor's code. */
  sendCode(): Promise<boolean>;
  reset(): void;
}

/** A refusal goes in `error`; the functions do not reject with it. */
export function useSignIn(options: SignInOptions = {}): SignIn {
  const [api, state, run] = useCalls(options);
  const [reply, setReply] = useState<Schemas["SignIn"]>();
  const autofill = useRef<AbortController>(undefined);
  const offersAutofill = options.autofill && !reply && !state.busy;
  useEffect(() => {
    if (!offersAutofill) return;
    const waiting = new AbortController();
    autofill.current = waiting;
    pickFromAutofill(() => api.passkeyChallenge(waiting), waiting.signal).then(
      (picked) => run(async () => setReply(await api.signIn(picked))),
      // Nobody asked for it, so its absence is no error.
      () => {},
    );
    return () => waiting.abort();
  }, [api, run, offersAutofill]);

  const step = (call: () => Promise<Schemas["SignIn"]>): Promise<boolean> => run(async () => setReply(await call()));
  const secondFactor = reply && "secondFactor" in reply ? reply.secondFactor : undefined;
  const user = reply && "user" in reply ? reply.user : undefined;
  return {
    ...state,
    status: user ? "signedIn" : secondFactor ? "secondFactor" : "idle",
    secondFactor,
    user,
    withPassword: (email, password) => step(() => api.login({ email, password })),
    withProof: (proof) => step(() => api.signIn({ proof })),
    withIdToken: (token) => step(() => api.signIn(token)),
    withPasskey: () =>
      step(() => {
        // A browser runs one request at a time.
        autofill.current?.abort();
        return api.signInWithPasskey();
      }),
    answer: (factor) => step(() => api.signIn({ ...factor, ticket: secondFactor?.ticket })),
    sendCode: () => run(() => api.resendCode({ ticket: secondFactor?.ticket })),
    reset: () => void run(async () => setReply(undefined)),
  };
}
