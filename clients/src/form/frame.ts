import { type ErrorCode, isCountersignError } from "../errors.js";
import { type Child, h, setText } from "./dom.js";
import type { Say, Strings } from "./strings.js";
import { STYLES } from "./styles.js";

export interface Screen {
  title: keyof Strings;
  /** Before the error, and after it. */
  above: Child[];
  below?: Child[];
  submit?(values: Record<string, string>): unknown;
  /** Called when another screen takes its place, or the element leaves the page. */
  close?(): void;
  /** Focus goes to the heading, and not to the first field. */
  isForReading?: boolean;
  /** If it is the first screen, the one after it takes no focus either. */
  isPlaceholder?: boolean;
}

/** For errors that come with no message from the server. */
const UNEXPLAINED: Partial<Record<ErrorCode, keyof Strings>> = {
  NETWORK: "offline",
  OTP_RATE_LIMIT: "busy",
  OTP_CAPTCHA_REQUIRED: "captchaFailed",
  PASSKEY_CANCELLED: "passkeyCancelled",
  PASSKEY_EXISTS: "passkeyExists",
  PASSKEY_UNAVAILABLE: "passkeyUnavailable",
};

/** What every step shares: a heading, a place for errors and notes, and one call at a time. */
export class Frame {
  readonly #error = h("p", { id: "error", part: "error", role: "alert" });
  readonly #note = h("p", { part: "note", role: "status" });
  #isBusy = false;
  #isStillFirst = false;
  #onClose?: () => void;

  constructor(
    private readonly root: ShadowRoot,
    private readonly say: Say,
  ) {
    // A constructed sheet needs no `unsafe-inline`.
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLES);
    root.adoptedStyleSheets = [sheet];
  }

  field(name: keyof Strings, attributes: Record<string, string>): HTMLElement {
    const input = h("input", {
      name,
      part: "input",
      required: "",
      dir: "ltr",
      "aria-describedby": "error",
      autocapitalize: "off",
      spellcheck: "false",
      ...attributes,
    });
    return h("label", { part: "label" }, this.say(name), input);
  }

  button(name: keyof Strings): HTMLElement {
    return h("button", { part: "button" }, this.say(name));
  }

  /** The first screen takes no focus, which is the page's to give. */
  show({ title, above, below = [], submit, close, isForReading, isPlaceholder }: Screen, language: string): void {
    const isFirst = !this.root.firstChild || this.#isStillFirst;
    this.#isStillFirst = isFirst && Boolean(isPlaceholder);
    this.close();
    this.#onClose = close;
    const heading = h("h2", { part: "title", tabindex: "-1" }, this.say(title));
    const dir = /^(ar|fa|he|ur)\b/.test(language) ? "rtl" : "ltr";
    const form = h(
      "form",
      { part: "form", novalidate: "", lang: language, dir },
      heading,
      ...above,
      this.#error,
      this.#note,
      h("slot", { name: "turnstile" }),
      ...below,
    );
    form.onsubmit = (event) => {
      event.preventDefault();
      const empty = form.querySelector<HTMLInputElement>("input:invalid");
      if (empty) this.complain(this.say("required"), empty);
      else this.attempt(() => submit?.(Object.fromEntries(new FormData(form)) as Record<string, string>));
    };
    this.tell();
    this.root.replaceChildren(form);
    const field = isForReading ? null : form.querySelector<HTMLElement>("input:not([hidden],[type=checkbox])");
    if (!isFirst) (field ?? heading).focus();
  }

  close(): void {
    this.#onClose?.();
    this.#onClose = undefined;
  }

  async attempt(work: () => unknown): Promise<void> {
    if (this.#isBusy) return;
    this.#setBusy(true);
    this.tell();
    try {
      await work();
    } catch (error) {
      this.tell(error);
      if (!isCountersignError(error)) throw error;
    } finally {
      this.#setBusy(false);
    }
  }

  /** The page's own wording for the code, or else the server's message, which names the cause. */
  tell(error?: unknown, note = ""): void {
    setText(this.#note, note);
    if (!isCountersignError(error)) {
      this.complain(error ? this.say("trouble") : "");
      return;
    }
    if (error.code === "NETWORK" && error.originRefused) {
      this.complain(this.say("originRefused"));
      return;
    }
    const fallback = UNEXPLAINED[error.code] ?? "trouble";
    const culprit =
      error.code === "OTP_INVALID_TARGET"
        ? "input"
        : error.code === "AUTH_WEAK_PASSWORD" || error.code === "AUTH_INVALID_CREDENTIALS"
          ? "[type=password]"
          : "";
    this.complain(
      this.say(error.code) || error.message || this.say(fallback),
      culprit ? this.root.querySelector<HTMLInputElement>(culprit) : null,
    );
  }

  complain(message: string, field?: HTMLInputElement | null): void {
    setText(this.#error, message);
    for (const input of this.root.querySelectorAll("[part=input]"))
      input.setAttribute("aria-invalid", String(input === field));
    field?.focus();
  }

  #setBusy(isBusy: boolean): void {
    this.#isBusy = isBusy;
    this.root.firstElementChild?.classList.toggle("busy", isBusy);
  }
}
