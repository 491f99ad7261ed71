// What may stand between a sign-in and its event. A page usually leaves on the event, so these come first.
import type { Schemas } from "../client.js";
import { browserStorage } from "../session.js";
import { deviceName } from "./device-name.js";
import { h, link } from "./dom.js";
import type { Steps } from "./steps.js";

const DECLINED = "countersign-form:passkey-declined";
const QUIET_FOR_MS = 30 * 86_400_000;

/** Without this, a later sign-in by code to that address would make a second account. */
export function offerAddress({ frame, say, show }: Steps, email: string, send: () => unknown, skip: () => void): void {
  show({
    title: "verifyTitle",
    above: [h("p", { part: "lead" }, say("addAddress", `\u2066${email}\u2069`))],
    below: [frame.button("send"), link(say("notNow"), skip)],
    submit: send,
  });
}

export function askNickname({ api, frame, show }: Steps, next: (user: Schemas["User"]) => void): void {
  show({
    title: "nicknameTitle",
    above: [
      frame.field("nickname", { autocomplete: "nickname", dir: "auto", autocapitalize: "words", maxlength: "64" }),
    ],
    below: [frame.button("continue")],
    submit: async ({ nickname }) => next(await api.updateMe({ nickname })),
  });
}

export function suggestPasskey(steps: Steps, user: Schemas["User"], next: (user: Schemas["User"]) => void): void {
  const [{ api, frame, say, show, offersPasskeys }, storage] = [steps, browserStorage("localStorage")];
  const hasDeclined = Date.now() - Number(storage.getItem(DECLINED)) < QUIET_FOR_MS;
  if (!offersPasskeys || hasDeclined || user.authProviders.includes("passkey")) {
    next(user);
    return;
  }
  const decline = (): void => {
    storage.setItem(DECLINED, String(Date.now()));
    next(user);
  };
  show({
    title: "passkeyTitle",
    above: [h("p", { part: "lead" }, say("passkeyWhy"))],
    below: [frame.button("addPasskey"), link(say("notNow"), () => frame.attempt(decline))],
    submit: async () => {
      await api.createPasskey({ name: deviceName(navigator.userAgent) });
      next(await api.me().catch(() => user));
    },
  });
}
