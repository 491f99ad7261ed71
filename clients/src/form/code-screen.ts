import type { ChallengeState } from "../challenge.js";
import type { Schemas } from "../client.js";
import { CodeInput } from "./code-input.js";
import { type Child, h, link, setText } from "./dom.js";
import type { FormSent, Outcome, Wanted } from "./flows.js";
import type { Say } from "./strings.js";

type State = ChallengeState<Wanted, Outcome>;

export interface CodeActions {
  verify(code: string): void;
  resend(channel?: Schemas["Channel"]): void;
  back: HTMLElement;
  /** Whatever was said of the code is now out of date. */
  expired(): void;
}

function clock(seconds: number): string {
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

/** The step at which the code is typed. It is built once and updated in place, so that focus stays put. */
export class CodeScreen {
  readonly code: CodeInput;
  readonly above: Child[];
  readonly below: Child[];
  readonly #lead = h("p", { id: "lead", part: "lead" });
  readonly #banner = h("p", { part: "banner" });
  readonly #timer = h("p", { part: "timer", role: "timer" });
  /** Says only the few things worth interrupting for. */
  readonly #spoken = h("p", { class: "spoken", role: "status" });
  readonly #submit: HTMLButtonElement;
  readonly #resend: HTMLButtonElement;
  readonly #switch: HTMLButtonElement;
  readonly #call: HTMLButtonElement;
  #shown?: State;

  constructor(
    state: State,
    private readonly say: Say,
    private readonly channels: Schemas["Channel"][],
    letters: boolean,
    private readonly actions: CodeActions,
  ) {
    this.code = new CodeInput(state.sent?.codeLength ?? 6, letters, actions.verify);
    this.#submit = h("button", { part: "button" }, say("verify"));
    this.#resend = link("", () => actions.resend());
    this.#switch = link("", () => actions.resend(this.#otherChannel()));
    this.#call = link("", () => actions.resend("voice"));
    this.above = [this.#lead, this.#banner, h("label", { for: "code", part: "label" }, say("code")), this.code.element];
    this.below = [
      this.#timer,
      this.#spoken,
      this.#submit,
      h("div", { part: "links" }, this.#resend, this.#switch, this.#call, actions.back),
    ];
  }

  /** Fills the code in from its text message, where the browser can. */
  readSms(signal: AbortSignal): void {
    if (!("OTPCredential" in window)) return;
    const request = { otp: { transport: ["sms"] }, signal };
    // A refusal only means that the person will type it.
    navigator.credentials.get(request).then(
      (otp) => otp && "code" in otp && this.code.fill(String(otp.code)),
      () => {},
    );
  }

  update(state: State): void {
    const { status, expiresIn, resendIn, error, devOtp } = state;
    const sent: FormSent | undefined = state.sent;
    const isUnsent = sent?.lead === "smtp_failed" || sent?.lead === "none";
    const [say, before] = [this.say, this.#shown];
    this.#shown = state;
    const isOver = status === "expired" || status === "spent";
    const isBusy = status === "sending" || status === "verifying";
    const channel = sent?.channel;
    const lead =
      channel === "voice" ? "calling" : channel === "telegram" || channel === "whatsapp" ? channel : "sentTo";
    // The isolate keeps a number from being turned round in right-to-left text.
    setText(this.#lead, say(sent?.lead ?? (sent?.knownOnly ? "sentIfKnown" : lead), `\u2066${sent?.target}\u2069`));
    setText(this.#banner, devOtp ? say("devOtp", devOtp) : "");

    const urgency =
      status === "spent" || isUnsent
        ? ""
        : status === "expired"
          ? "expired"
          : expiresIn < 60
            ? "urgent"
            : expiresIn < 120
              ? "soon"
              : "calm";
    this.#timer.setAttribute("part", `timer ${urgency}`);
    setText(this.#timer, urgency && say(urgency, clock(expiresIn)));
    if (this.#spoken.dataset.urgency !== urgency) {
      this.#spoken.dataset.urgency = urgency;
      setText(this.#spoken, urgency === "calm" ? "" : (this.#timer.textContent ?? ""));
    }

    const other = this.#otherChannel();
    setText(this.#resend, resendIn ? say("resendIn", clock(resendIn)) : say(isOver ? "newCode" : "resend"));
    setText(this.#switch, other ? say(other === "sms" ? "useSms" : "useWhatsapp") : "");
    setText(this.#call, sent?.otherChannels?.includes("voice") ? say("useVoice") : "");
    this.#resend.setAttribute("part", isOver ? "button" : "link");
    this.#resend.disabled = this.#switch.disabled = this.#call.disabled = resendIn > 0 || isBusy;
    this.#submit.hidden = isOver;
    this.code.input.readOnly = false;
    const isRefused = error !== before?.error && error?.code === "OTP_INVALID_CODE";
    if (isRefused || (before && sent !== before.sent)) {
      this.code.fill("");
      this.code.input.focus();
    }
    this.code.input.readOnly = isOver || isBusy;
    this.code.input.setAttribute("aria-invalid", String(error?.code === "OTP_INVALID_CODE"));
    if (status === "expired" && before?.status === "sent") this.actions.expired();
    if (isOver && before?.status !== status && !resendIn) this.#resend.focus();
  }

  #otherChannel(): Schemas["Channel"] | undefined {
    const { input, sent } = this.#shown ?? {};
    // A landline that was called cannot be sent a text.
    const isOpen = (channel: Schemas["Channel"]): boolean | undefined =>
      sent?.channel === "voice" ? sent.otherChannels?.includes(channel) : channel !== sent?.channel;
    return input?.phone ? this.channels.find(isOpen) : undefined;
  }
}
