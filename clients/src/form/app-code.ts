import { hasCode } from "../errors.js";
import { CodeInput } from "./code-input.js";
import { type Child, h } from "./dom.js";
import type { Steps } from "./steps.js";

const DIGITS = 6;

/** The boxes for an authenticator app's code. They submit when full, and are emptied by a refusal. */
export function appCode(
  { frame, say }: Steps,
  check: (code: string) => Promise<unknown>,
): { fields: Child[]; submit(): Promise<void> } {
  const submit = async (): Promise<void> => {
    const { input } = code;
    if (input.value.length < DIGITS) return frame.complain(say("incomplete"));
    input.readOnly = true;
    try {
      await check(input.value);
    } catch (error) {
      const isWrong = hasCode(error, "OTP_INVALID_CODE");
      input.readOnly = false;
      input.setAttribute("aria-invalid", String(isWrong));
      if (isWrong) code.fill("");
      input.focus();
      throw error;
    }
  };
  const code = new CodeInput(DIGITS, false, () => frame.attempt(submit));
  return { fields: [h("label", { for: "code", part: "label" }, say("code")), code.element], submit };
}
