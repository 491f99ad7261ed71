import { Countersign, type Schemas } from "../client.js";
import { ENGLISH } from "./english.js";
import type { Host } from "./host.js";
import { ProofField } from "./proof-field.js";
import { signInWithIdToken } from "./sign-in.js";
import { Steps } from "./steps.js";
import { fetchWords, isEnglish, type Overrides } from "./strings.js";

// There is no HTMLElement during server rendering.
const Base = globalThis.HTMLElement ?? (class {} as typeof HTMLElement);

/** `<countersign-form>`: what the page sees of it, and when it starts and stops. */
export class CountersignForm extends Base {
  static formAssociated = true;
  static observedAttributes = [
    "mode",
    "lang",
    "url",
    "context",
    "bind",
    "passkeys",
    "target",
    "google-client-id",
    "apple-client-id",
  ];
  /** For a form with no `url`. `/countersign.js` sets it to where it came from. */
  static defaultUrl = "";

  /** Replaces any string, or the message for an error code. */
  declare strings?: Overrides;
  /** Share the app's own client, and so its sign-in. By default the form makes one. */
  declare client?: Countersign;
  /** Gives a fresh Turnstile token, in place of the widget that `turnstile-sitekey` shows. */
  declare turnstileToken?: () => Promise<string>;

  readonly #proof = new ProofField(this.attachInternals(), () => this.#proofExpired());
  readonly #host: Host = {
    root: this.attachShadow({ mode: "open", delegatesFocus: true }),
    holdProof: (proof) => this.#proof.hold(proof),
    clearProof: () => this.#clearProof(),
  };
  #steps?: Steps;
  /** Aborts when the element leaves the page, or starts afresh. */
  #life?: AbortController;
  #started?: Promise<void>;

  /** Finishes a sign-in with Google or Apple, through any second factor. A refusal is shown in the form. */
  async signInWithIdToken({ provider, idToken, nonce }: Schemas["NewIdentity"]): Promise<void> {
    await this.#started;
    const steps = this.#steps;
    if (!steps) throw new Error("Put <countersign-form> in the page first.");
    await steps.frame.interrupt(async () => {
      await steps.startOver();
      await signInWithIdToken(steps, { provider, idToken, nonce });
    });
  }

  connectedCallback(): void {
    this.disconnectedCallback();
    this.#life = new AbortController();
    this.#started = this.#start(this.#life.signal);
  }

  attributeChangedCallback(name: string, before: string | null, after: string | null): void {
    if (before === after) return;
    if (name === "target") this.#host.typed = undefined;
    if (this.#life) this.connectedCallback();
  }

  disconnectedCallback(): void {
    this.#life?.abort();
    this.#steps?.close();
    this.#life = this.#steps = undefined;
    this.#host.root.replaceChildren();
    this.#clearProof();
  }

  formResetCallback(): void {
    const steps = this.#steps;
    this.#host.typed = undefined;
    steps?.frame.interrupt(() => steps.startOver());
  }

  async #start(signal: AbortSignal): Promise<void> {
    // Later, so that properties which the same script sets are seen.
    await undefined;
    const language = this.closest<HTMLElement>("[lang]")?.lang || navigator.language;
    const api =
      this.client ??
      new Countersign({
        url: this.getAttribute("url") ?? CountersignForm.defaultUrl,
        locale: language,
        cookie: this.hasAttribute("cookie"),
      });
    const words = isEnglish(language) ? {} : await fetchWords(language, api.options.url).catch(() => ({}));
    if (signal.aborted) return;
    this.#steps = new Steps(this, this.#host, api, { ...ENGLISH, ...words }, language);
    this.#clearProof();
    await this.#steps.open();
  }

  #clearProof(): void {
    const complaint = this.#steps?.say("verifyFirst") ?? ENGLISH.verifyFirst;
    this.#proof.clear((this.getAttribute("mode") ?? "verify") === "verify" ? complaint : undefined);
  }

  async #proofExpired(): Promise<void> {
    const steps = this.#steps;
    this.#clearProof();
    // With no surrounding form, the page has had its proof from the event, and is done with this element.
    if (!steps || !this.#proof.isInForm) return;
    // The person may be typing elsewhere in that form.
    steps.frame.isQuiet = true;
    await steps.startOver();
    steps.frame.complain(steps.say("verifyAgain"));
    steps.frame.isQuiet = false;
    steps.announce("expired", {});
  }
}
