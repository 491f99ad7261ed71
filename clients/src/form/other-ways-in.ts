import type { Schemas } from "../client.js";
import { getCredential, pickFromAutofill, supportsPasskeys } from "../webauthn.js";
import { type Child, h } from "./dom.js";
import { showProviders } from "./providers.js";
import { signInOrSay, signInWithIdToken } from "./sign-in.js";
import type { Steps } from "./steps.js";

interface Where {
  /** Its autofill offers passkeys too. */
  input?: HTMLInputElement;
  /** The account's own ways in, if it is known. */
  only?: Schemas["AuthProvider"][];
}

/** Passkeys, Google, Apple and the page's own buttons. Call `start` with the screen's signal, once it shows. */
export function otherWaysIn(
  steps: Steps,
  { input, only }: Where,
): { buttons: Child[]; start(left: AbortSignal): void } {
  const { api, frame } = steps;
  const hasPasskeys = only ? only.includes("passkey") && supportsPasskeys() : steps.offersPasskeys;
  let screen: AbortSignal;
  let request = new AbortController();
  /** A browser runs one request at a time. */
  const takeTurn = (): AbortSignal => {
    request.abort();
    request = new AbortController();
    return AbortSignal.any([request.signal, screen]);
  };
  const finish = (answer: Schemas["TokenRequest"]): Promise<void> => signInOrSay(steps, answer, "passkeyRefused");
  const autofill = (): void => {
    if (!input || screen.aborted) return;
    const signal = takeTurn();
    pickFromAutofill(() => api.passkeyChallenge({ signal }), signal).then(
      (picked) => frame.attempt(() => finish(picked)),
      // Nobody asked for it, so its absence is no error.
      () => {},
    );
  };
  const prompt = async (): Promise<void> => {
    const signal = takeTurn();
    const { ticket, publicKey } = await api.passkeyChallenge(steps.options);
    await finish({ ticket, credential: await getCredential(publicKey, signal) });
  };
  if (hasPasskeys) input?.setAttribute("autocomplete", `${input.getAttribute("autocomplete")} webauthn`);
  return {
    buttons: [
      hasPasskeys && frame.link("usePasskey", () => prompt().finally(autofill), "secondary"),
      h("slot", { name: "identity" }),
      h("slot", { name: "providers" }),
    ],
    start(left) {
      screen = left;
      if (hasPasskeys) autofill();
      const take = (token: Schemas["NewIdentity"]): unknown => frame.interrupt(() => signInWithIdToken(steps, token));
      showProviders(steps, (provider) => !only || only.includes(provider), take, left);
    },
  };
}
