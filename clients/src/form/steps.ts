import { Challenge } from "../challenge.js";
import type { CallOptions, Countersign, Schemas } from "../client.js";
import { hasCode, isTokenRefusal } from "../errors.js";
import { SetAside } from "../set-aside.js";
import { supportsPasskeys } from "../webauthn.js";
import { showAccount } from "./account.js";
import { askFirst, askForNewTarget, edit } from "./account-forms.js";
import { askForAppCode } from "./app-factor.js";
import { setUpApp, showRecoveryCodes } from "./app-setup.js";
import { followChallenge } from "./code-step.js";
import { askToConfirm } from "./confirm.js";
import { h } from "./dom.js";
import { askForPassword, showEntry } from "./entry.js";
import { formTransport, type Outcome, type Wanted } from "./flows.js";
import { Frame } from "./frame.js";
import type { Host } from "./host.js";
import type { Change, Progress, Step, StepData } from "./progress.js";
import { RememberBox } from "./remember-box.js";
import { askForNewPassword } from "./reset.js";
import { redeem, resumeSignedIn } from "./sign-in.js";
import { fetchWords, isEnglish, type Overrides, type Say, type Word } from "./strings.js";
import { welcome } from "./welcome.js";

const SCREENS: { [Name in keyof StepData]: (steps: Steps, data: StepData[Name]) => unknown } = {
  password: askForPassword,
  app: askForAppCode,
  redeem,
  newPassword: askForNewPassword,
  signedIn: resumeSignedIn,
  newTarget: askForNewTarget,
  edit,
  question: askFirst,
  appSetup: setUpApp,
  recoveryCodes: showRecoveryCodes,
};
const PROGRESS_LASTS_MS = 30 * 60_000;

/** Which screen follows which, and what they all share. The element makes a new one when an attribute changes. */
export class Steps {
  readonly frame: Frame;
  readonly challenge: Challenge<Wanted, Outcome>;
  readonly remember: RememberBox;
  readonly mode: string;
  /** The language that the words are in. */
  readonly language: string;
  /** Whether the page has opted in, and the browser can. */
  readonly offersPasskeys: boolean;
  progress: Progress;
  /** The account that `progress.userId` names, as it was last read. */
  user?: Schemas["User"];
  /** The sign-in whose event is still to come. */
  tokens?: Schemas["Tokens"];
  /** The errand's change, even if it holds a secret. */
  waitingChange?: Change;
  readonly #saved: SetAside<Progress & { expiresAt: number }>;
  #unsubscribe?: () => void;

  readonly say: Say = (key, value = "") =>
    (this.element.strings?.[key] ?? this.words[key] ?? "").replace("{}", () => value);

  constructor(
    readonly element: HTMLElement & { strings?: Overrides; turnstileToken?: () => Promise<string> },
    readonly host: Host,
    readonly api: Countersign,
    private readonly words: Overrides,
    private readonly pageLanguage: string,
  ) {
    this.mode = this.attribute("mode") ?? "verify";
    this.language = words.language === "en" && !element.strings && !isEnglish(pageLanguage) ? "en" : pageLanguage;
    this.offersPasskeys = this.has("passkeys") && supportsPasskeys();
    this.frame = new Frame(host.root, this.say, this.language, (error) => this.#recover(error));
    this.remember = new RememberBox(this.say);
    // Forms that ask for different things must not resume each other's steps.
    const terms = ["mode", "context", "bind", "name", "accept", "signed-in"].map((name) => this.attribute(name));
    const key = `countersign-form:${JSON.stringify([api.options.url, ...terms])}${this.attribute("target") ?? ""}`;
    this.challenge = new Challenge(formTransport(this), key);
    this.#saved = new SetAside(`${key}:progress`);
    this.progress = this.#saved.all()[0] ?? {};
  }

  /** For every call: it ends with its attempt, is for the account that is shown, and is refused in the page's language. */
  get options(): CallOptions {
    const headers = { "accept-language": this.api.options.locale ?? this.pageLanguage };
    return { signal: this.frame.signal, userId: this.progress.userId, headers };
  }

  get signsIn(): boolean {
    return this.mode === "signin" || this.mode === "account" || Boolean(this.progress.errand);
  }

  attribute(name: string): string | undefined {
    return this.element.getAttribute(name) ?? undefined;
  }

  has(name: string): boolean {
    return this.element.hasAttribute(name);
  }

  async open(): Promise<void> {
    // Someone who comes back by a link wants the form, and the page may well have sent them to it.
    const [arrival] = performance.getEntriesByType("navigation") as PerformanceNavigationTiming[];
    if (this.progress.step?.[0] === "signedIn" && arrival && arrival.type !== "reload") this.forget();
    if (this.#needsUser) this.frame.show({ title: this.#title });
    await this.frame.attempt(() => this.resume());
    this.frame.isQuiet = false;
  }

  close(): void {
    this.#unsubscribe?.();
    this.frame.close();
    // The page has taken the form away, so it needs no second event.
    if (this.user && this.progress.step?.[0] === "signedIn") this.forget();
  }

  keep(changes: Progress): void {
    this.progress = { ...this.progress, ...changes };
    const { userId, step, errand } = this.progress;
    if (userId || step || errand) this.#saved.keep("", { ...this.progress, expiresAt: Date.now() + PROGRESS_LASTS_MS });
    else this.#saved.take("");
  }

  /** Drops the account, and all that was under way for it. */
  forget(): void {
    this.user = this.tokens = this.waitingChange = undefined;
    this.progress = {};
    this.keep({});
  }

  /** Shows `step`, or with none whatever is waiting, or else the mode's first screen. */
  async go(step?: Step): Promise<void> {
    this.keep({ step });
    const { errand, offers } = this.progress;
    if (step) await (SCREENS[step[0]] as (steps: Steps, data: unknown) => unknown)(this, step[1]);
    else if (errand && this.user) askToConfirm(this, this.user);
    else if (errand) showEntry(this);
    else if (offers && this.user) await welcome(this, this.user, offers);
    else if (this.mode === "account" && this.user) await showAccount(this, this.user);
    else {
      this.forget();
      showEntry(this);
    }
  }

  /** Reads who is signed in, and shows where they are. */
  async resume(): Promise<void> {
    if (this.mode === "account" && !this.words.devices)
      Object.assign(this.words, await this.load(fetchWords(this.language, this.api.options.url)));
    if (this.#needsUser) {
      const read = this.api.me({ ...this.options, userId: undefined });
      let user = await this.load(read.catch((error) => (isTokenRefusal(error) ? undefined : Promise.reject(error))));
      if (user?.id !== this.progress.userId) {
        this.challenge.reset();
        this.forget();
        if (this.mode !== "account") user = undefined;
      }
      this.user = user;
      this.keep({ userId: user?.id });
    }
    this.#unsubscribe ??= followChallenge(this);
    if (!this.challenge.getState().sent) await this.go(this.progress.step);
  }

  /** For what a screen cannot be drawn without. If it fails, the person can try again. */
  async load<T>(read: Promise<T>): Promise<T> {
    const { frame } = this;
    const { signal } = frame;
    return read.catch((error) => {
      if (!signal?.aborted)
        frame.show({ title: this.#title, below: [frame.button("retry")], submit: () => this.resume() });
      throw error;
    });
  }

  startOver(step?: Step): Promise<void> {
    this.challenge.reset();
    this.remember.clear();
    this.host.clearProof();
    return this.go(step);
  }

  startOverLink(text: Word = "startOver"): HTMLElement {
    return this.frame.exit(text, () => this.startOver());
  }

  /** Gives up the errand, or the account page's own screen. */
  cancelLink(): HTMLElement {
    return this.frame.exit("cancel", () => {
      this.keep({ errand: undefined });
      return this.startOver();
    });
  }

  /** Puts `text` in place of the error's message. */
  reworded(error: unknown, text: Word, value?: string): unknown {
    return Object.assign(error as Error, { message: this.say(text, value) });
  }

  async done(text: Word, event: string, detail: object): Promise<void> {
    const { frame, say } = this;
    // A reset or a registration on the way to a sign-in is not the end.
    if (this.progress.errand) {
      await this.go();
      frame.tell(undefined, say(text));
    } else {
      this.forget();
      frame.show({
        title: "done",
        above: [h("p", { part: "lead success" }, say(text))],
        below: [this.signsIn && frame.button("signIn")],
        submit: () => this.startOver(),
      });
    }
    this.announce(event, detail);
  }

  announce(event: string, detail: object): void {
    this.element.dispatchEvent(new CustomEvent(`countersign-${event}`, { detail, bubbles: true, composed: true }));
  }

  get #needsUser(): boolean {
    return this.mode === "account" || Boolean(this.progress.userId);
  }

  get #title(): Word {
    return this.mode === "account" ? "accountTitle" : this.mode === "signin" ? "signIn" : "verifyTitle";
  }

  async #recover(error: unknown): Promise<never> {
    const { userId, step } = this.progress;
    if (hasCode(error, "COOKIE_BLOCKED") || (hasCode(error, "OTP_INVALID_TARGET") && step?.[0] === "password"))
      await this.startOver();
    const isAnother = hasCode(error, "ACCOUNT_CHANGED");
    if (!isAnother && !isTokenRefusal(error)) throw error;
    // No try can succeed on this screen now.
    this.challenge.reset();
    this.keep({ step: undefined });
    await this.resume();
    if (isAnother) throw this.reworded(error, "accountChanged");
    if (userId && userId !== this.progress.userId) throw this.reworded(error, "sessionOver");
    throw this.reworded(error, step?.[0] === "newPassword" ? "verifyAgain" : "signInAgain");
  }
}
