import { hasCode, isTokenRefusal } from "../errors.js";
import { sendCode } from "./code-step.js";
import type { StepData } from "./progress.js";
import type { Steps } from "./steps.js";

export async function askForNewPassword(steps: Steps, { proof, username }: StepData["newPassword"]): Promise<void> {
  const { api, frame, options } = steps;
  // A check that gets no answer stops nothing, since the reset itself is judged in the same way.
  const refusal = await api.checkReset({ proof }, options).catch((error: unknown) => error);
  options.signal?.throwIfAborted();
  if (isTokenRefusal(refusal)) throw refusal;
  if (hasCode(refusal, "AUTH_FORBIDDEN")) {
    await steps.startOver();
    throw refusal;
  }
  // The account has no address, and so can have no password.
  if (hasCode(refusal, "AUTH_CONFLICT"))
    frame.show({
      title: "reset",
      above: [frame.lead("noPassword")],
      below: [frame.button("sendInstead"), steps.startOverLink()],
      submit: () => sendCode(steps, { phone: username, context: "login" }),
    });
  else
    frame.show({
      title: "reset",
      above: frame.passwordFields("newPassword", username),
      below: [frame.button("save"), steps.startOverLink()],
      submit: async ({ password = "" }) => {
        await api.resetPassword({ proof, password }, steps.options);
        await steps.done("wasReset", "reset", {});
      },
    });
}
