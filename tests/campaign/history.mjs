// What was seen from outside: each target's calls and messages, the bot's replies, and the webhook's events.

export class History {
  targets = new Map();
  events = [];
  botReplies = [];

  /** An owner's phone also has `owner`, their address. That address also has `returns`: see `comeback.mjs`. For `crowd`, see `crowd-stories.mjs`. */
  of(target) {
    if (!this.targets.has(target)) this.targets.set(target, { target, calls: [], messages: [] });
    return this.targets.get(target);
  }
}

export const isOk = (call) => call.outcome === "ok";

/** Its writes may or may not have happened, even after it ended. */
export const isInDoubt = (call) => call.outcome === "killed" || call.outcome === "OTP_UNAVAILABLE";

export const mayHaveWorked = (call) => isOk(call) || isInDoubt(call);

/** The provider said that it did not take the message. */
export const isDeclined = ({ fault }) => fault === "sendDeclined" || fault === "sendThrottled";

/** To the service, a repeat with the same `Idempotency-Key` and body is not another call. */
export const isSameCall = (one, other) =>
  one === other || (!!one.key && one.key === other.key && JSON.stringify(one.body) === JSON.stringify(other.body));

export const withoutRepeats = (calls) => calls.filter((call) => calls.find((it) => isSameCall(it, call)) === call);

export const claims = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
