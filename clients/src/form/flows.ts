import { codeTransport, type Destination, type Sent, type Transport } from "../challenge.js";
import type { Schemas } from "../client.js";
import { failure, hasCode } from "../errors.js";
import type { Steps } from "./steps.js";
import type { Word } from "./strings.js";
import { asPerson } from "./turnstile.js";

/** A code that the form is waiting for. It survives a reload, so it never holds a password. */
export interface Wanted extends Destination {
  registrationId?: string;
  maxAttempts?: number;
  ticket?: string;
}

export interface FormSent extends Sent {
  /** The line above the boxes, if it is not the usual one. */
  lead?: Word;
  /** A registration's wrong codes are counted here, since the service's refusals are all the same. */
  misses?: number;
}

export type Outcome = Schemas["CodeVerified"] | Schemas["Confirmed"] | Schemas["SignIn"];

export const REGISTER = "register";

/** A registration's code and a second factor's have routes of their own. */
export function formTransport(steps: Steps): Transport<Wanted, Outcome> {
  const { api } = steps;
  const codes = codeTransport(api);
  return {
    async send({ registrationId, maxAttempts: _, ticket, ...to }, own, earlier?: FormSent): Promise<FormSent> {
      const options = { ...steps.options, ...own };
      if (!ticket && to.context !== REGISTER)
        return asPerson(steps, (turnstileToken) => codes.send({ ...to, turnstileToken }, options));
      const resend = (turnstileToken?: string): Promise<Schemas["Resent"]> =>
        api.resendCode({ email: to.email, registrationId, ticket, turnstileToken }, options);
      const reply = await (ticket ? resend() : asPerson(steps, resend));
      const [{ otpTtlSeconds: expiresIn, resendIn, codeLength }, target] = [reply, earlier?.target ?? ""];
      const lead = ticket ? undefined : (reply.otpDeliveryChannel ?? "smtp");
      if (reply.registrationEnded) throw failure(401, { code: "AUTH_INVALID_TOKEN" });
      if (lead === "smtp_failed" || lead === "none")
        throw failure(502, { code: "OTP_DELIVERY_FAILED", message: steps.say("notSent") });
      return { target, codeLength, expiresIn, resendIn, lead };
    },
    async check(wanted, sent: FormSent, code, own) {
      const [{ ticket, context, email, registrationId, maxAttempts }, options] = [wanted, { ...steps.options, ...own }];
      if (ticket) return api.signIn({ ticket, code, rememberDevice: steps.remember.isTicked }, options);
      if (context !== REGISTER) return codes.check(wanted, sent, code, options);
      return api.confirmRegistration({ email: email ?? "", otp: code, registrationId }, options).catch((error) => {
        if (!hasCode(error, "OTP_INVALID_CODE") || !maxAttempts) throw error;
        sent.misses = (sent.misses ?? 0) + 1;
        error.attemptsRemaining = maxAttempts - sent.misses;
        throw error.attemptsRemaining ? error : steps.reworded(error, "triesOver");
      });
    },
    // The first screen offers no choice of channel, so going back takes up a code that was resent by another.
    identify: (wanted) =>
      wanted.ticket || wanted.context === REGISTER ? "" : (codes.identify?.({ ...wanted, channel: null }) ?? ""),
    resemble: codes.resemble,
  };
}

/** The channels that a person may ask for by name. The page's first is tried first. */
export function channels(steps: Steps): Schemas["Channel"][] {
  return (steps.attribute("channels")?.match(/sms|whatsapp/g) ?? ["sms"]) as Schemas["Channel"][];
}
