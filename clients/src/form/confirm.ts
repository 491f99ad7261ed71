import type { Schemas } from "../client.js";
import { sendCode } from "./code-step.js";
import { h } from "./dom.js";
import { otherWaysIn } from "./other-ways-in.js";
import { accountName, signIn } from "./sign-in.js";
import type { Steps } from "./steps.js";
import { isolated } from "./strings.js";
import type { Target } from "./target-field.js";

/** Offers the account's own ways in. There is no field for a target, so no other account can come of it. */
export function askToConfirm(steps: Steps, user: Schemas["User"]): void {
  const [{ frame, say }, { email, phone, twoFactor, authProviders }] = [steps, user];
  const hasPassword = email && authProviders.includes("credentials") && !steps.has("code-only");
  const byCode = (to: Target): HTMLElement =>
    frame.link(
      "sendTo",
      () => sendCode(steps, { ...to, context: "login" }),
      "secondary",
      isolated(to.email ?? to.phone),
    );
  const others = otherWaysIn(steps, { only: authProviders });
  const left = frame.show({
    title: "verifyTitle",
    above: [
      frame.lead("notFresh"),
      h("p", { part: "lead" }, say("signedInAs", accountName(user))),
      ...(hasPassword ? frame.passwordFields("password", email) : []),
    ],
    below: [
      hasPassword && frame.button("continue"),
      email && byCode({ email }),
      phone && !twoFactor && byCode({ phone }),
      ...others.buttons,
      steps.cancelLink(),
    ],
    submit: ({ password = "" }) => signIn(steps, { email: email ?? "", password }),
  });
  others.start(left);
}
