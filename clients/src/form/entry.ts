// The screens before a code: the address or the number, and any password.
import { hasCode } from "../errors.js";
import { change } from "./changes.js";
import { sendCode } from "./code-step.js";
import { type Child, h } from "./dom.js";
import { type FormSent, REGISTER } from "./flows.js";
import { otherWaysIn } from "./other-ways-in.js";
import { signIn } from "./sign-in.js";
import type { Steps } from "./steps.js";
import type { Word } from "./strings.js";
import { type Target, targetField } from "./target-field.js";
import { asPerson } from "./turnstile.js";

export function showEntry(steps: Steps): void {
  const { frame, host, mode, signsIn } = steps;
  // On the way to adding a target, that target is not what signs in.
  const { errand } = steps.progress;
  const only = mode === "register" ? "email" : errand ? undefined : steps.attribute("accept");
  const { fields, input, read } = targetField(steps, only, errand ? "" : (host.typed ?? steps.attribute("target")));
  const others = signsIn ? otherWaysIn(steps, { input }) : undefined;
  const ask = (title: Word, action: Word, next: (to: Target, password: string) => unknown, ...more: Child[]): void => {
    const left = frame.show({
      title,
      above: [errand && frame.lead("signInFirst"), ...fields, ...more],
      below: [frame.button(action), ...(others?.buttons ?? []), errand && steps.cancelLink()],
      submit: (values) => {
        const to = read(values);
        return to && next(to, values.password ?? "");
      },
    });
    others?.start(left);
  };
  if (signsIn)
    ask("signIn", "continue", (to) =>
      to.email && !steps.has("code-only")
        ? steps.go(["password", { email: to.email }])
        : sendCode(steps, { ...to, context: "login" }),
    );
  else if (mode === "reset") ask("reset", "send", (to) => sendCode(steps, { ...to, context: "password_reset" }));
  else if (mode === "register") {
    const next = ({ email = "" }: Target, password: string): unknown => register(steps, email, password);
    ask("register", "register", next, ...frame.passwordFields("newPassword"));
  } else {
    const terms = { context: steps.attribute("context") ?? "signup", bind: steps.attribute("bind") };
    ask("verifyTitle", "send", (to) =>
      steps.has("signed-in") ? change(steps, ["addTarget", { ...to, ...terms }]) : sendCode(steps, { ...to, ...terms }),
    );
  }
}

/** Every address is offered both ways, and the server is not asked, so nothing shows which it has. */
export function askForPassword(steps: Steps, { email }: { email: string }): void {
  const { frame, host } = steps;
  const instead = (text: Word, context: string): HTMLElement =>
    frame.link(text, () => sendCode(steps, { email, context }));
  host.typed = email;
  frame.show({
    title: "signIn",
    above: [h("p", { part: "lead" }, h("bdi", {}, email)), ...frame.passwordFields("password", email)],
    below: [
      frame.button("signIn"),
      h(
        "div",
        { part: "links" },
        instead("sendInstead", "login"),
        instead("forgot", "password_reset"),
        steps.startOverLink("changeAddress"),
      ),
    ],
    submit: ({ password = "" }) =>
      signIn(steps, { email, password }).catch((error) =>
        // Registering again gives an id that says whose password to keep. A bare resend might lose it.
        hasCode(error, "AUTH_EMAIL_NOT_VERIFIED") ? register(steps, email, password) : Promise.reject(error),
      ),
  });
}

async function register(steps: Steps, email: string, password: string): Promise<void> {
  const { api, challenge, options } = steps;
  const reply = await asPerson(steps, (turnstileToken) => api.register({ email, password, turnstileToken }, options));
  const { registrationId, maxAttempts, otpDeliveryChannel: lead, codeLength, otpTtlSeconds: expiresIn } = reply;
  const resendIn = lead === "smtp_failed" ? 0 : reply.resendIn;
  const sent: FormSent = { target: email, codeLength, expiresIn, resendIn, lead };
  challenge.adopt({ email, context: REGISTER, registrationId, maxAttempts }, sent);
}
