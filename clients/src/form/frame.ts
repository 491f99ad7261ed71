import { type ErrorCode, isCountersignError } from "../errors.js";
import { type Child, h, link, setText } from "./dom.js";
import type { Say, Word } from "./strings.js";
import { STYLES } from "./styles.js";

export interface Screen {
  title: Word;
  /** Before the error, and after it. */
  above?: Child[];
  below?: Child[];
  submit?(values: Record<string, string>): unknown;
  /** Focus goes to the heading, and not to the first field. */
  isForReading?: boolean;
}

type Work = () => unknown;

/** For errors that come with no message from the server. */
const UNEXPLAINED: Partial<Record<ErrorCode, Word>> = {
  NETWORK: "offline",
  COOKIE_BLOCKED: "cookieBlocked",
  OTP_RATE_LIMIT: "busy",
  OTP_CAPTCHA_REQUIRED: "captchaFailed",
  PASSKEY_CANCELLED: "passkeyCancelled",
  PASSKEY_EXISTS: "passkeyExists",
  PASSKEY_UNAVAILABLE: "passkeyUnavailable",
};
const CULPRITS: Partial<Record<ErrorCode, string>> = {
  OTP_INVALID_TARGET: "target",
  AUTH_WEAK_PASSWORD: "password",
  AUTH_INVALID_CREDENTIALS: "password",
};
/** A quick reply makes nothing flicker. */
const WAIT_SHOWS_AFTER_MS = 300;

/** What every screen shares: a heading, a place for errors and notes, and one call at a time. */
export class Frame {
  /** While it is set, a screen takes no focus and scrolls nowhere, since those are the page's to give. */
  isQuiet = true;
  readonly #error = h("p", { id: "error", part: "error", role: "alert" });
  readonly #note = h("p", { part: "note", role: "status" });
  readonly #waiting = h("p", { part: "waiting", role: "status" });
  #call?: AbortController;
  #waitTimer?: ReturnType<typeof setTimeout>;
  #staleTimer?: ReturnType<typeof setTimeout>;
  #screen = new AbortController();

  constructor(
    private readonly root: ShadowRoot,
    private readonly say: Say,
    private readonly language: string,
    /** Leaves a screen that an error has made a dead end. It rejects with the error to show. */
    private readonly recover: (error: unknown) => Promise<never>,
  ) {
    // A constructed sheet needs no `unsafe-inline`.
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLES);
    root.adoptedStyleSheets = [sheet];
  }

  /** For the calls of the attempt that is under way. */
  get signal(): AbortSignal | undefined {
    return this.#call?.signal;
  }

  lead(text: Word, value?: string): HTMLElement {
    return h("p", { id: "lead", part: "lead" }, this.say(text, value));
  }

  field(label: Word, attributes: Record<string, string>): HTMLElement {
    const input = h("input", {
      name: label,
      part: "input",
      required: "",
      dir: "ltr",
      "aria-describedby": "error",
      autocapitalize: "off",
      spellcheck: "false",
      ...attributes,
    });
    return h("label", { part: "label" }, this.say(label), input);
  }

  /** The hidden `username` tells a password manager whose it is. */
  passwordFields(label: "password" | "newPassword", username?: string | null): Child[] {
    const autocomplete = label === "password" ? "current-password" : "new-password";
    return [
      username && h("input", { hidden: "", autocomplete: "username", value: username }),
      this.field(label, { name: "password", type: "password", autocomplete }),
    ];
  }

  button(text: Word, part = "button"): HTMLElement {
    return h("button", { part }, this.say(text));
  }

  link(text: Word, work: Work, part = "link", value?: string): HTMLElement {
    return link(this.say(text, value), () => this.attempt(work), part);
  }

  /** A link that works even while a call is under way, and drops that call. */
  exit(text: Word, work: Work): HTMLElement {
    return link(this.say(text), () => this.interrupt(work));
  }

  /** Gives a signal that aborts when the screen is left. */
  show({ title, above = [], below = [], submit, isForReading }: Screen): AbortSignal {
    this.#screen.abort();
    this.#screen = new AbortController();
    const heading = h("h2", { part: "title", tabindex: "-1" }, this.say(title));
    const dir = /^(ar|fa|he|ur)\b/.test(this.language) ? "rtl" : "ltr";
    const form = h(
      "form",
      { part: "form", novalidate: "", lang: this.language, dir },
      heading,
      ...above,
      this.#error,
      this.#note,
      h("slot", { name: "turnstile" }),
      ...below,
      this.#waiting,
    );
    form.onsubmit = (event) => {
      event.preventDefault();
      const required = [...form.querySelectorAll<HTMLInputElement>("[required]")];
      const empty = required.find(({ type, value }) => !(type === "password" ? value : value.trim()));
      if (empty) this.complain(this.say("required"), empty.name);
      else this.attempt(() => submit?.(Object.fromEntries(new FormData(form)) as Record<string, string>));
    };
    // The second half of a double click would land on whatever has taken the button's place.
    const dropSecondClick = (event: MouseEvent): void => {
      if (event.detail < 2 || !(event.target instanceof HTMLButtonElement)) return;
      event.preventDefault();
      event.stopPropagation();
    };
    form.addEventListener("click", dropSecondClick, true);
    this.tell();
    this.root.replaceChildren(form);
    const field = isForReading ? null : form.querySelector<HTMLElement>("input:not([hidden],[type=checkbox])");
    if (!this.isQuiet) (field ?? heading).focus();
    return this.#screen.signal;
  }

  close(): void {
    this.#screen.abort();
    this.#call?.abort();
    this.#endCall();
  }

  /** Does nothing while another attempt is under way. */
  async attempt(work: Work): Promise<void> {
    if (this.#call) return;
    const call = new AbortController();
    this.#call = call;
    this.#waitTimer = setTimeout(() => setText(this.#waiting, this.say("waiting")), WAIT_SHOWS_AFTER_MS);
    this.tell();
    try {
      await (async () => work())().catch((error) => call.signal.aborted || this.recover(error));
    } catch (error) {
      if (call.signal.aborted) return;
      this.tell(error);
      if (!isCountersignError(error)) throw error;
    } finally {
      if (this.#call === call) this.#endCall();
    }
  }

  interrupt(work: Work): Promise<void> {
    this.#call?.abort();
    this.#endCall();
    return this.attempt(work);
  }

  /** The page's own wording for the code, or else the error's message, which names the cause. */
  tell(error?: unknown, note = ""): void {
    this.#write(this.#note, note);
    if (!isCountersignError(error)) {
      this.complain(error ? this.say("trouble") : "");
      return;
    }
    const { say } = this;
    let [message, culprit] = [error.message || say(UNEXPLAINED[error.code] ?? "trouble"), CULPRITS[error.code]];
    if (error.code === "NETWORK" && error.timedOut) message = say("slow");
    // The service words these for a programmer.
    if (error.code === "OTP_BAD_REQUEST" && this.#inputs().some(({ name }) => name === error.field))
      [message, culprit] = [say("notAccepted"), error.field];
    const isOrigin = error.code === "NETWORK" && error.originRefused;
    this.complain(isOrigin ? say("originRefused") : say(error.code) || message, culprit);
    if ("retryAfter" in error) this.#staleTimer = setTimeout(() => this.tell(), (error.retryAfter ?? 0) * 1000);
  }

  complain(message: string, culprit?: string): void {
    clearTimeout(this.#staleTimer);
    for (const input of this.#inputs()) {
      input.setAttribute("aria-invalid", String(input.name === culprit));
      if (input.name === culprit) input.focus();
    }
    this.#write(this.#error, message);
  }

  #write(place: HTMLElement, text: string): void {
    setText(place, text);
    if (text && !this.isQuiet) place.scrollIntoView({ block: "nearest" });
  }

  #inputs(): HTMLInputElement[] {
    return [...this.root.querySelectorAll<HTMLInputElement>("[part=input]")];
  }

  #endCall(): void {
    this.#call = undefined;
    clearTimeout(this.#waitTimer);
    setText(this.#waiting, "");
  }
}
