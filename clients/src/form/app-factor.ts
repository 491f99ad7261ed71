import type { Sent } from "../challenge.js";
import type { Schemas } from "../client.js";
import { plain } from "../digits.js";
import { isCountersignError } from "../errors.js";
import type { SetAside } from "../set-aside.js";
import { appCode } from "./app-code.js";
import { h, link } from "./dom.js";
import type { Screen } from "./frame.js";
import type { RememberBox } from "./remember-box.js";
import type { Steps } from "./steps.js";

export type WaitingFactor = Schemas["SecondFactor"] & { expiresAt: number };

/** The second factor of an account with an authenticator app: its code, a recovery code, or a text. */
export class AppFactor {
  constructor(
    private readonly steps: Steps,
    private readonly remember: RememberBox,
    /** A phone may drop the tab while the person is in their app. */
    private readonly saved: SetAside<WaitingFactor>,
    private readonly texted: (ticket: string, sent: Sent) => void,
  ) {}

  start(factor: Schemas["SecondFactor"]): void {
    this.#askForCode({ ...factor, expiresAt: Date.now() + factor.expiresIn * 1000 });
  }

  /** Whether there was a step to take up again, after a reload. */
  resume(): boolean {
    const factor = this.saved.take("");
    if (factor) this.#askForCode(factor);
    return Boolean(factor);
  }

  #askForCode(factor: WaitingFactor): void {
    const { say } = this.steps;
    const { fields, submit } = appCode(this.steps, (totp) => this.#answer(factor, { totp }));
    this.#show(
      factor,
      { above: [h("p", { id: "lead", part: "lead" }, say("fromApp")), this.remember.draw(), ...fields], submit },
      link(say("useRecovery"), () => this.#askForRecoveryCode(factor)),
    );
  }

  #askForRecoveryCode(factor: WaitingFactor): void {
    const { say, frame } = this.steps;
    this.#show(
      factor,
      {
        above: [this.remember.draw(), frame.field("recoveryCode", { autocomplete: "off" })],
        submit: ({ recoveryCode = "" }) => this.#answer(factor, { recoveryCode: plain(recoveryCode).trim() }),
      },
      link(say("useApp"), () => this.#askForCode(factor)),
    );
  }

  #show(factor: WaitingFactor, screen: Pick<Screen, "above" | "submit">, otherWay: HTMLElement): void {
    const { api, say, frame, show, startOver } = this.steps;
    const { ticket, target, methods } = factor;
    const text = async (): Promise<void> => {
      const { otpTtlSeconds: expiresIn, resendIn, codeLength } = await api.resendCode({ ticket });
      this.texted(ticket, { target, expiresIn, resendIn, codeLength });
    };
    const byText = methods?.includes("code") && link(say("useText"), () => frame.attempt(text));
    show({
      ...screen,
      title: "secondFactor",
      below: [frame.button("verify"), h("div", { part: "links" }, otherWay, byText, link(say("startOver"), startOver))],
      close: () => this.saved.take(""),
    });
    this.saved.keep("", factor);
  }

  async #answer({ ticket }: WaitingFactor, answer: { totp: string } | { recoveryCode: string }): Promise<void> {
    const { api, frame, say, signedIn, startOver } = this.steps;
    try {
      await signedIn(await api.signIn({ ticket, ...answer, rememberDevice: this.remember.isTicked }));
    } catch (error) {
      if (!isCountersignError(error)) throw error;
      const isSpent =
        error.code === "OTP_MAX_ATTEMPTS" || (error.code === "OTP_INVALID_CODE" && error.attemptsRemaining === 0);
      if (!isSpent && error.status !== 401) throw error;
      // No code can succeed on this ticket now.
      startOver();
      frame.complain(say(isSpent ? "tooManyTries" : "signInAgain"));
    }
  }
}
