// The second factor of an account with an authenticator app: its code, a recovery code, or a text.
import type { Schemas } from "../client.js";
import { plain } from "../digits.js";
import { hasCode } from "../errors.js";
import { appCode } from "./app-code.js";
import { h } from "./dom.js";
import type { Screen } from "./frame.js";
import { awaitText, signIn } from "./sign-in.js";
import type { Steps } from "./steps.js";

export function askForAppCode(steps: Steps, { ticket, target, methods }: Schemas["SecondFactor"]): void {
  const { api, frame, remember } = steps;
  const answer = (factor: { totp: string } | { recoveryCode: string }): Promise<void> =>
    signIn(steps, { ticket, ...factor, rememberDevice: remember.isTicked }).catch(async (error) => {
      await leaveIfSpent(steps, error);
      throw error;
    });
  const byText = async (): Promise<void> => {
    const { otpTtlSeconds: expiresIn, resendIn, codeLength } = await api.resendCode({ ticket }, steps.options);
    awaitText(steps, ticket, { target, expiresIn, resendIn, codeLength });
  };
  const show = (screen: Pick<Screen, "above" | "submit">, otherWay: HTMLElement): unknown =>
    frame.show({
      ...screen,
      title: "secondFactor",
      below: [
        frame.button("verify"),
        h(
          "div",
          { part: "links" },
          otherWay,
          methods?.includes("code") && frame.link("useText", byText),
          steps.startOverLink(),
        ),
      ],
    });
  const byApp = (): void => {
    const { fields, submit } = appCode(steps, (totp) => answer({ totp }));
    show(
      { above: [frame.lead("fromApp"), remember.draw(), ...fields], submit },
      frame.link("useRecovery", byRecoveryCode),
    );
  };
  const byRecoveryCode = (): void => {
    const above = [remember.draw(), frame.field("recoveryCode", { autocomplete: "off" })];
    const submit: Screen["submit"] = ({ recoveryCode = "" }) => answer({ recoveryCode: plain(recoveryCode).trim() });
    show({ above, submit }, frame.link("useApp", byApp));
  };
  byApp();
}

/** A ticket with no tries left takes no code, and gets no new one. */
export async function leaveIfSpent(steps: Steps, error: unknown): Promise<void> {
  if (!hasCode(error, "OTP_MAX_ATTEMPTS") && !(hasCode(error, "OTP_INVALID_CODE") && error.attemptsRemaining === 0))
    return;
  await steps.startOver();
  steps.reworded(error, "tooManyTries");
}
