import { hasCode } from "../errors.js";
import { appCode } from "./app-code.js";
import { change } from "./changes.js";
import { h } from "./dom.js";
import type { StepData } from "./progress.js";
import type { Steps } from "./steps.js";

/** Shows the secret, and takes the app's first code. */
export function setUpApp(steps: Steps, { secret, uri, qrCode, lead = "scan" }: StepData["appSetup"]): void {
  const { api, frame, say } = steps;
  const picture = h("canvas", { part: "qr", role: "img", "aria-label": say("qrCode") });
  picture.width = picture.height = qrCode.length;
  const pen = picture.getContext("2d") as CanvasRenderingContext2D;
  for (const [y, row] of qrCode.entries())
    for (const [x, square] of [...row].entries()) {
      pen.fillStyle = square === "1" ? "#000" : "#fff";
      pen.fillRect(x, y, 1, 1);
    }
  const { fields, submit } = appCode(steps, (code) =>
    api.confirmTotp({ code }, steps.options).then(
      ({ recoveryCodes }) => steps.go(["recoveryCodes", recoveryCodes]),
      async (error) => {
        if (!hasCode(error, "AUTH_CONFLICT")) throw error;
        // The key has expired, or another tab has used or replaced it.
        steps.keep({ step: undefined });
        await steps.resume();
        if (steps.user && !steps.user.totp) await change(steps, ["setUpApp", "scanAgain"]);
      },
    ),
  );
  frame.show({
    title: "setUpApp",
    above: [
      frame.lead(lead),
      picture,
      h("p", {}, say("typeKey")),
      h("code", { part: "secret", dir: "ltr" }, secret.replace(/.{4}(?!$)/g, "$& ")),
      // A phone cannot scan its own screen.
      h("a", { part: "link", href: uri }, say("openApp")),
      ...fields,
    ],
    below: [frame.button("verify"), frame.link("cancel", () => steps.go())],
    submit,
    // Focus on the boxes would raise a keyboard over the picture.
    isForReading: true,
  });
}

export function showRecoveryCodes(steps: Steps, codes: string[]): void {
  const { frame, say } = steps;
  const file = `data:text/plain,${encodeURIComponent(`${codes.join("\n")}\n`)}`;
  frame.show({
    title: "recoveryTitle",
    above: [
      frame.lead("keepCodes"),
      h("ul", { part: "secret", dir: "ltr" }, ...codes.map((code) => h("li", {}, code))),
      h("a", { part: "link", href: file, download: "recovery-codes.txt" }, say("download")),
    ],
    below: [frame.button("codesSaved")],
    submit: () => {
      steps.keep({ step: undefined });
      return steps.resume();
    },
  });
}
