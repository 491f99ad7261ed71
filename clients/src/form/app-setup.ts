import type { Schemas } from "../client.js";
import { drawQrCode } from "../qr.js";
import { appCode } from "./app-code.js";
import { h, link } from "./dom.js";
import type { Steps } from "./steps.js";

/** Shows the secret, takes the app's first code, and shows the recovery codes. */
export function setUpApp(steps: Steps, { secret, uri }: Schemas["NewApp"], back: () => Promise<void>): void {
  const { api, frame, say, show } = steps;
  const picture = h("canvas", { part: "qr", role: "img", "aria-label": say("qrCode") });
  drawQrCode(picture, uri);
  const { fields, submit } = appCode(steps, async (code) =>
    showRecoveryCodes(steps, (await api.confirmTotp({ code })).recoveryCodes, back),
  );
  show({
    title: "setUpApp",
    above: [
      h("p", { id: "lead", part: "lead" }, say("scan")),
      picture,
      h("p", {}, say("typeKey")),
      h("code", { part: "secret", dir: "ltr" }, secret.replace(/.{4}(?!$)/g, "$& ")),
      // A phone cannot scan its own screen.
      h("a", { part: "link", href: uri }, say("openApp")),
      ...fields,
    ],
    below: [frame.button("verify"), link(say("cancel"), () => frame.attempt(back))],
    submit,
    // Focus on the boxes would raise a keyboard over the picture.
    isForReading: true,
  });
}

export function showRecoveryCodes({ frame, say, show }: Steps, codes: string[], back: () => Promise<void>): void {
  const file = `data:text/plain,${encodeURIComponent(`${codes.join("\n")}\n`)}`;
  show({
    title: "recoveryTitle",
    above: [
      h("p", { part: "lead" }, say("keepCodes")),
      h("ul", { part: "secret", dir: "ltr" }, ...codes.map((code) => h("li", {}, code))),
      h("a", { part: "link", href: file, download: "recovery-codes.txt" }, say("download")),
    ],
    below: [frame.button("codesSaved")],
    submit: back,
  });
}
