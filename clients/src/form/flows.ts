import { codeTransport, type Destination, type Transport } from "../challenge.js";
import type { Countersign, Schemas } from "../client.js";
import type { RememberBox } from "./remember-box.js";
import type { Strings } from "./strings.js";

/** A code that the form is waiting for. It survives a reload, so it never holds a password. */
export interface Wanted extends Destination {
  registrationId?: string;
  ticket?: string;
  /** The person is signed in already, and may go on without it. */
  isOptional?: boolean;
  /** The line above the boxes. */
  lead?: keyof Strings;
}

export type Outcome = Schemas["CodeVerified"] | Schemas["Confirmed"] | Schemas["SignIn"];

/** Makes a call that a bot could abuse, with a Turnstile token if one is wanted. */
export type AsPerson = <T>(call: (turnstileToken?: string) => Promise<T>) => Promise<T>;

export const REGISTER = "register";

/** A registration's code and a second factor's have routes of their own. */
export function formTransport(
  client: Countersign,
  asPerson: AsPerson,
  remember: RememberBox,
): Transport<Wanted, Outcome> {
  const codes = codeTransport(client);
  return {
    async send({ registrationId: _, lead: __, isOptional: ___, ticket, ...to }, options, earlier) {
      if (!ticket && to.context !== REGISTER)
        return asPerson((turnstileToken) => codes.send({ ...to, turnstileToken }, options));
      const resend = (turnstileToken?: string): Promise<Schemas["Resent"]> =>
        client.resendCode({ email: to.email, ticket, turnstileToken }, options);
      const { otpTtlSeconds, resendIn, codeLength } = await (ticket ? resend() : asPerson(resend));
      return { target: to.email ?? "", codeLength, ...earlier, expiresIn: otpTtlSeconds, resendIn };
    },
    check(wanted, sent, code, options) {
      const { ticket, context, email, registrationId } = wanted;
      if (ticket) return client.signIn({ ticket, code, rememberDevice: remember.isTicked }, options);
      if (context === REGISTER)
        return client.confirmRegistration({ email: email ?? "", otp: code, registrationId }, options);
      return codes.check(wanted, sent, code, options);
    },
    // The first screen offers no choice of channel, so going back takes up a code that was resent by another.
    identify: (wanted) =>
      wanted.ticket || wanted.context === REGISTER ? "" : (codes.identify?.({ ...wanted, channel: null }) ?? ""),
    resemble: codes.resemble,
  };
}

export function destination(typed: string): { email: string } | { phone: string } {
  return /[@＠]/.test(typed) ? { email: typed.trim() } : { phone: typed };
}
