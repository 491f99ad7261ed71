import type { Schemas } from "../client.js";
import { isCountersignError } from "../errors.js";
import { pickFromAutofill } from "../webauthn.js";
import { link } from "./dom.js";
import type { Steps } from "./steps.js";

/** Offers passkeys in the autofill of `input`, and gives a button that does the same. */
export function passkeySignIn(steps: Steps, input: HTMLInputElement): { button: HTMLElement; close(): void } {
  const { api, frame, say, confirms, signedIn } = steps;
  let request = new AbortController();
  let isClosed = false;
  /** A browser runs one request at a time. */
  const takeTurn = (): AbortSignal => {
    request.abort();
    request = new AbortController();
    return request.signal;
  };
  const finish = (call: Promise<Schemas["SignIn"]>): Promise<unknown> =>
    call.then(signedIn, (error) => {
      if (isClosed) return;
      if (!isCountersignError(error) || error.status !== 401) throw error;
      frame.complain(say("passkeyRefused"));
    });
  const autofill = (): void => {
    const signal = takeTurn();
    pickFromAutofill(() => api.passkeyChallenge({ signal }), signal).then(
      (picked) => frame.attempt(async () => finish(api.signIn({ ...picked, reauthenticate: await confirms() }))),
      // Nobody asked for it, so its absence is no error.
      () => {},
    );
  };
  const prompt = async (): Promise<unknown> =>
    finish(api.signInWithPasskey({ reauthenticate: await confirms(), signal: takeTurn() })).finally(
      () => isClosed || autofill(),
    );

  input.setAttribute("autocomplete", `${input.getAttribute("autocomplete")} webauthn`);
  autofill();
  const button = link(say("usePasskey"), () => frame.attempt(prompt));
  button.setAttribute("part", "secondary");
  const close = (): void => {
    isClosed = true;
    request.abort();
  };
  return { button, close };
}
