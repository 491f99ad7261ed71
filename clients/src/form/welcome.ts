// What may stand between a sign-in and its event. A page usually leaves on the event, so these come first.
import { claims } from "../claims.js";
import type { Schemas } from "../client.js";
import { browserStorage } from "../session.js";
import { nameField } from "./account-forms.js";
import { change } from "./changes.js";
import type { Offer } from "./progress.js";
import { finishSignIn } from "./sign-in.js";
import type { Steps } from "./steps.js";
import { isolated } from "./strings.js";

const DECLINED = "countersign-form:passkey-declined";
const QUIET_FOR_MS = 30 * 86_400_000;

export function offersFor(
  steps: Steps,
  { user, accessToken, passwordDropped, addressToConfirm }: Schemas["Tokens"],
): Offer[] {
  const offers: Offer[] = [];
  const hasDeclined = Date.now() - Number(browserStorage("localStorage").getItem(DECLINED)) < QUIET_FOR_MS;
  // A sign-in that a remembered device shortened could not add a passkey.
  const { amr = [] } = claims(accessToken);
  const isByCode = steps.mode === "signin" && amr[0] === "otp" && !amr.includes("trusted_device");
  if (passwordDropped && !steps.has("code-only")) offers.push(["password"]);
  if (addressToConfirm) offers.push(["address", addressToConfirm]);
  if (user.nicknameSetupRequired && !steps.has("skip-nickname")) offers.push(["nickname"]);
  if (isByCode && steps.offersPasskeys && !hasDeclined && !user.authProviders.includes("passkey"))
    offers.push(["passkey"]);
  return offers;
}

export function welcome(steps: Steps, user: Schemas["User"], [offer, ...rest]: Offer[]): unknown {
  const { frame } = steps;
  const notNow = frame.link("notNow", () => {
    if (offer?.[0] === "passkey") browserStorage("localStorage").setItem(DECLINED, String(Date.now()));
    steps.keep({ offers: rest });
    return steps.go();
  });
  switch (offer?.[0]) {
    case "password":
      return frame.show({
        title: "droppedTitle",
        above: [frame.lead("droppedWhy"), ...frame.passwordFields("newPassword", user.email)],
        below: [frame.button("save"), notNow],
        submit: ({ password }) => change(steps, ["update", { password }]),
      });
    case "address":
      return frame.show({
        title: "addressTitle",
        above: [frame.lead("addressWhy", isolated(offer[1]))],
        below: [frame.button("send"), notNow],
        submit: () => change(steps, ["addTarget", { email: offer[1], context: "signup" }]),
      });
    case "nickname":
      return frame.show({
        title: "nicknameTitle",
        above: [nameField(steps, "nickname")],
        below: [frame.button("continue")],
        submit: ({ nickname }) => change(steps, ["update", { nickname }]),
      });
    case "passkey":
      return frame.show({
        title: "passkeyTitle",
        above: [frame.lead("passkeyWhy")],
        below: [frame.button("addPasskey"), notNow],
        submit: () => change(steps, ["addPasskey"]),
      });
    default:
      return finishSignIn(steps, user);
  }
}
