// Asking for a code, and what follows from the right one.
import type { Schemas } from "../client.js";
import { hasCode } from "../errors.js";
import { randomKey } from "../session.js";
import { leaveIfSpent } from "./app-factor.js";
import { changed, signInFirst } from "./changes.js";
import { CodeScreen } from "./code-screen.js";
import { channels, type FormSent, type Wanted } from "./flows.js";
import { signedIn } from "./sign-in.js";
import type { Steps } from "./steps.js";

export async function sendCode(steps: Steps, to: Wanted): Promise<void> {
  const wanted: Wanted = { ...to, channel: to.phone && steps.has("channels") ? channels(steps)[0] : "auto" };
  const { challenge } = steps;
  if (await challenge.request(wanted)) return;
  const { error } = challenge.getState();
  // Another tab has just asked for it. With a `bind`, that code may have been for something else.
  if (hasCode(error, "OTP_RATE_LIMIT") && error.earlierCode && !to.bind) {
    const sent: FormSent = { ...error.earlierCode, resendIn: error.retryAfter ?? 0, lead: "sentEarlier" };
    challenge.adopt(wanted, sent);
  } else if (error) throw error;
}

/** Shows the code's screen whenever the challenge has one. Gives a function that stops it. */
export function followChallenge(steps: Steps): () => void {
  const { challenge, frame, host } = steps;
  let shown: { screen: CodeScreen; left: AbortSignal } | undefined;
  const stop = challenge.subscribe(() => {
    const state = challenge.getState();
    const { sent, input, status } = state;
    if (!sent || !input || status === "verified") return;
    if (!shown || shown.left.aborted || shown.screen.code.length !== sent.codeLength) {
      const { step, errand, offers } = steps.progress;
      const isChosen = !input.ticket && !offers && !(errand && steps.user);
      const screen = new CodeScreen(state, steps.say, channels(steps), steps.has("letters"), {
        verify: (code) => frame.attempt(() => verify(steps, code)),
        resend: (channel) => frame.attempt(() => resend(steps, channel)),
        back: frame.exit(!isChosen ? "startOver" : input.phone ? "changeNumber" : "changeAddress", () =>
          steps.startOver(step?.[0] === "newTarget" ? step : undefined),
        ),
        expired: () => frame.tell(),
      });
      const { input: box, length } = screen.code;
      const mayRemember = input.ticket && (steps.has("remember-device") || steps.remember.isTicked);
      const left = frame.show({
        title: input.ticket ? "secondFactor" : "enterCode",
        above: [mayRemember && steps.remember.draw(), ...screen.above],
        below: screen.below,
        submit: () =>
          box.value.length === length ? verify(steps, box.value) : frame.complain(steps.say("incomplete")),
      });
      if (!input.email) screen.readSms(left);
      shown = { screen, left };
    }
    shown.screen.update(state);
  });
  const resumed = challenge.getState().input;
  host.typed = resumed?.email ?? resumed?.phone ?? host.typed;
  return stop;
}

async function resend(steps: Steps, channel?: Schemas["Channel"]): Promise<void> {
  if (!(await steps.challenge.resend(channel && { channel }))) return refused(steps);
  const sent: FormSent | undefined = steps.challenge.getState().sent;
  // The line above the boxes already says that no message went.
  if (sent?.fallback?.reason || sent?.lead === "log_only") return;
  steps.frame.tell(
    undefined,
    steps.say(sent?.knownOnly ? "resentIfKnown" : sent?.channel === "voice" ? "called" : "resent"),
  );
}

async function verify(steps: Steps, code: string): Promise<void> {
  const { challenge, host } = steps;
  const outcome = await challenge.verify(code);
  if (!outcome) return refused(steps);
  const { input } = challenge.getState();
  challenge.reset();
  if ("passwordResetRequired" in outcome) {
    const text = outcome.passwordResetRequired ? "registeredNoPassword" : "registered";
    return steps.done(text, "registered", { email: input?.email, ...outcome });
  }
  if (!("proof" in outcome)) return signedIn(steps, outcome);
  const { proof, context, target } = outcome;
  if (steps.mode === "verify" && !steps.progress.errand && !steps.progress.offers) {
    host.holdProof(proof);
    return steps.done("verified", "verified", outcome);
  }
  if (input?.signedIn) return changed(steps);
  return steps.go(
    context === "login"
      ? ["redeem", { proof, idempotencyKey: randomKey() }]
      : ["newPassword", { proof, username: target }],
  );
}

/** There is no error if the person left while the call was under way. */
async function refused(steps: Steps): Promise<void> {
  const { error, input } = steps.challenge.getState();
  if (input && hasCode(error, "AUTH_NOT_FRESH")) return signInFirst(steps, ["addTarget", input]);
  if (input?.registrationId && hasCode(error, "AUTH_INVALID_TOKEN")) {
    await steps.startOver();
    return steps.frame.complain(steps.say("registerAgain"));
  }
  // A right code cannot put another account's target on this one.
  if (input?.signedIn && hasCode(error, "AUTH_CONFLICT")) await steps.startOver(steps.progress.step);
  if (input?.ticket) await leaveIfSpent(steps, error);
  if (error) throw error;
}
