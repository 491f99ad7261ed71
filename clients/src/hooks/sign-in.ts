import { useEffect, useRef, useState } from "react";
import type { Schemas } from "../client.js";
import { pickFromAutofill } from "../webauthn.js";
import { type CallState, type HookOptions, useCalls } from "./calls.js";

export interface SignInOptions extends HookOptions {
  /** Offer passkeys in an input that has `autocomplete="username webauthn"`. */
  autofill?: boolean;
  /** Confirm who is already signed in, after `AUTH_NOT_FRESH`. */
  reauthenticate?: boolean;
}

export interface SignIn extends CallState {
  status: "idle" | "secondFactor" | "signedIn";
  secondFactor?: Schemas["SecondFactor"];
  user?: Schemas["User"];
  /** An address that Google or Apple gave, which is not on the account until a signed-in `signup` code confirms it. */
  addressToConfirm?: string;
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
  const { reauthenticate } = options;
  const offersAutofill = options.autofill && !reply && !state.busy;
  useEffect(() => {
    if (!offersAutofill) return;
    const waiting = new AbortController();
    autofill.current = waiting;
    pickFromAutofill(() => api.passkeyChallenge(waiting), waiting.signal).then(
      (picked) => run(async () => setReply(await api.signIn({ ...picked, reauthenticate }))),
      // Nobody asked for it, so its absence is no error.
      () => {},
    );
    return () => waiting.abort();
  }, [api, run, offersAutofill, reauthenticate]);

  const step = (call: () => Promise<Schemas["SignIn"]>): Promise<boolean> => run(async () => setReply(await call()));
  const secondFactor = reply && "secondFactor" in reply ? reply.secondFactor : undefined;
  const { user, addressToConfirm } = reply && "user" in reply ? reply : {};
  const shownId = user?.id;
  useEffect(() => {
    if (shownId) return api.onSignInChange((userId) => userId === shownId || setReply(undefined));
  }, [api, shownId]);
  return {
    ...state,
    status: user ? "signedIn" : secondFactor ? "secondFactor" : "idle",
    secondFactor,
    user,
    addressToConfirm,
    withPassword: (email, password) => step(() => api.login({ email, password, reauthenticate })),
    withProof: (proof) => step(() => api.signIn({ proof, reauthenticate })),
    withIdToken: (token) => step(() => api.signIn({ ...token, reauthenticate })),
    withPasskey: () =>
      step(() => {
        // A browser runs one request at a time.
        autofill.current?.abort();
        return api.signInWithPasskey({ reauthenticate });
      }),
    answer: (factor) => step(() => api.signIn({ ...factor, ticket: secondFactor?.ticket })),
    sendCode: () => run(() => api.resendCode({ ticket: secondFactor?.ticket })),
    reset: () => void run(async () => setReply(undefined)),
  };
}
