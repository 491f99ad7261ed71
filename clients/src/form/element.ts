import { withCaptcha } from "../captcha.js";
import { Challenge, type Sent } from "../challenge.js";
import { Countersign, type Schemas } from "../client.js";
import { isCountersignError } from "../errors.js";
import { SetAside } from "../set-aside.js";
import { supportsPasskeys } from "../webauthn.js";
import { AccountScreen } from "./account.js";
import { AppFactor } from "./app-factor.js";
import { CodeScreen } from "./code-screen.js";
import { h, link } from "./dom.js";
import { Entry } from "./entry.js";
import { type AsPerson, formTransport, type Outcome, type Wanted } from "./flows.js";
import { Frame, type Screen } from "./frame.js";
import { ProofField } from "./proof-field.js";
import { RememberBox } from "./remember-box.js";
import type { Steps } from "./steps.js";
import { type Overrides, type Say, type Strings, wording } from "./strings.js";
import { solveTurnstile } from "./turnstile.js";
import { askNickname, offerAddress, suggestPasskey } from "./welcome.js";

// There is no HTMLElement during server rendering.
const Base = globalThis.HTMLElement ?? (class {} as typeof HTMLElement);

/** `<countersign-form>`: which step follows which, in each mode. */
export class CountersignForm extends Base {
  static formAssociated = true;
  static observedAttributes = ["mode", "lang", "url", "context", "bind", "passkeys"];
  /** For a form with no `url`. `/countersign.js` sets it to where it came from. */
  static defaultUrl = "";

  /** Replaces any string, or the message for an error code. */
  declare strings?: Overrides;
  /** Share the app's own client, and so its sign-in. By default the form makes one. */
  declare client?: Countersign;
  /** Gives a fresh Turnstile token, in place of the widget that `turnstile-sitekey` shows. */
  declare turnstileToken?: () => Promise<string>;

  readonly #proof = new ProofField(this.attachInternals(), () => this.#proofExpired());
  readonly #root = this.attachShadow({ mode: "open", delegatesFocus: true });
  readonly #say: Say = (key, value) => wording(this.#language, this.strings, key, value);
  readonly #frame = new Frame(this.#root, this.#say);
  readonly #asPerson: AsPerson = async (call) =>
    this.getAttribute("turnstile-when") === "suspicious"
      ? withCaptcha(call, () => this.#captcha())
      : call(await this.#captcha());
  readonly #remember = new RememberBox(this.#say);
  readonly #entry = new Entry(this, () => ({
    steps: this.#steps,
    challenge: this.#challenge,
    asPerson: this.#asPerson,
    mode: this.#mode,
    signsIn: this.#signsIn,
    channel: this.#channels()[0],
  }));
  #widget?: AbortController;
  #api!: Countersign;
  #challenge!: Challenge<Wanted, Outcome>;
  #steps!: Steps;
  #appFactor!: AppFactor;
  #suggestsPasskey = false;
  #isConfirming?: boolean;
  /** A sign-in's reply, until its event. */
  #tokens?: Partial<Schemas["Tokens"]>;
  #codeScreen?: CodeScreen;
  #unsubscribe?: () => void;

  get #language(): string {
    return this.closest<HTMLElement>("[lang]")?.lang || navigator.language;
  }

  get #mode(): string {
    return this.getAttribute("mode") ?? "verify";
  }

  get #signsIn(): boolean {
    return this.#mode === "signin" || this.#mode === "account";
  }

  /** Finishes a sign-in with Google or Apple, through any second factor. A refusal is shown in the form. */
  async signInWithIdToken({ provider, idToken, nonce }: Schemas["NewIdentity"]): Promise<void> {
    // An element that was just added starts a moment later.
    await undefined;
    if (!this.#unsubscribe) throw new Error("Put <countersign-form> in the page first.");
    await this.#frame.attempt(async () => {
      this.#startOver();
      this.#signedIn(await this.#api.signIn({ provider, idToken, nonce, reauthenticate: await this.#confirms() }));
    });
  }

  connectedCallback(): void {
    // Later, so that properties which the same script sets are seen.
    queueMicrotask(() => this.#start());
  }

  attributeChangedCallback(_name: string, before: string | null, after: string | null): void {
    if (this.#unsubscribe && before !== after) this.#start();
  }

  disconnectedCallback(): void {
    this.#unsubscribe?.();
    this.#unsubscribe = undefined;
    this.#widget?.abort();
    this.#clearProof();
    this.#closeCode();
    this.#frame.close();
  }

  formResetCallback(): void {
    this.#entry.typed = "";
    this.#startOver();
  }

  #start(): void {
    this.disconnectedCallback();
    if (!this.isConnected) return;
    this.#api =
      this.client ??
      new Countersign({
        url: this.getAttribute("url") ?? CountersignForm.defaultUrl,
        locale: this.#language,
        cookie: this.hasAttribute("cookie"),
      });
    // Forms that ask for different things must not resume each other's codes.
    const terms = ["mode", "context", "bind", "name", "accept", "signed-in"].map((name) => this.getAttribute(name));
    const key = `countersign-form:${JSON.stringify([this.#api.options.url, ...terms])}`;
    this.#challenge = new Challenge(formTransport(this.#api, this.#asPerson, this.#remember), key);
    this.#steps = {
      api: this.#api,
      frame: this.#frame,
      say: this.#say,
      language: this.#language,
      offersPasskeys: this.hasAttribute("passkeys") && supportsPasskeys(),
      show: (screen) => this.#show(screen),
      confirms: () => this.#confirms(),
      signedIn: (reply) => this.#signedIn(reply),
      startOver: () => this.#startOver(),
    };
    this.#appFactor = new AppFactor(this.#steps, this.#remember, new SetAside(`${key}:app`), (ticket, sent) =>
      this.#awaitText(ticket, sent),
    );
    this.#root.replaceChildren();
    this.#unsubscribe = this.#challenge.subscribe(() => this.#follow());
    const resumed = this.#challenge.getState().input;
    this.#entry.typed = resumed?.email ?? resumed?.phone ?? this.#entry.typed;
    if (this.#codeScreen || this.#appFactor.resume()) return;
    if (this.#mode === "account") this.#openAccount();
    else this.#entry.show();
  }

  #openAccount(): void {
    const signedOut = (): void => {
      this.#startOver();
      this.#announce("signed-out", {});
    };
    new AccountScreen(this.#steps, signedOut).open();
  }

  /** The service is asked, so that a reload changes nothing. Its answer is kept, so that a repeat is the same call. */
  async #confirms(): Promise<boolean> {
    this.#isConfirming ??=
      this.#mode === "account" &&
      (await this.#api.me().then(Boolean, (error) => {
        if (!isCountersignError(error) || error.status !== 401) throw error;
        return false;
      }));
    return this.#isConfirming;
  }

  #startOver(): void {
    this.#challenge.reset();
    this.#remember.clear();
    this.#suggestsPasskey = false;
    this.#isConfirming = undefined;
    this.#widget?.abort();
    this.#clearProof();
    this.#entry.show();
  }

  #show(screen: Screen): void {
    this.#closeCode();
    this.#frame.show(screen, this.#language);
  }

  #closeCode(): void {
    this.#codeScreen?.close();
    this.#codeScreen = undefined;
  }

  async #captcha(): Promise<string | undefined> {
    const [sitekey, action] = ["sitekey", "action"].map((name) => this.getAttribute(`turnstile-${name}`) ?? undefined);
    if (this.turnstileToken || !sitekey) return this.turnstileToken?.();
    this.#widget = new AbortController();
    this.#frame.tell(undefined, this.#say("captcha"));
    return solveTurnstile(this, { sitekey, action, language: this.#language.toLowerCase() }, this.#widget.signal);
  }

  /** Keeps the code step in line with the challenge. */
  #follow(): void {
    const state = this.#challenge.getState();
    if (!state.sent || state.status === "verified") return;
    if (!this.#codeScreen || this.#codeScreen.code.length !== state.sent.codeLength) {
      const verify = (code: string): Promise<void> => this.#frame.attempt(() => this.#verify(code));
      const resend = (channel?: Schemas["Channel"]): Promise<void> => this.#frame.attempt(() => this.#resend(channel));
      const screen = new CodeScreen(state, this.#say, this.#channels(), this.hasAttribute("letters"), {
        verify,
        resend,
        leave: () => (state.input?.isOptional ? this.#frame.attempt(() => this.#leaveAddress()) : this.#startOver()),
      });
      const { input, length } = screen.code;
      const mayRemember = state.input?.ticket && (this.hasAttribute("remember-device") || this.#remember.isTicked);
      this.#show({
        title: state.input?.ticket ? "secondFactor" : "enterCode",
        above: [mayRemember && this.#remember.draw(), ...screen.above],
        below: screen.below,
        submit: () =>
          input.value.length === length ? this.#verify(input.value) : this.#frame.complain(this.#say("incomplete")),
      });
      this.#codeScreen = screen;
    }
    this.#codeScreen.update(state);
  }

  async #resend(channel?: Schemas["Channel"]): Promise<void> {
    const lead = this.#challenge.getState().input?.lead;
    const sent = await this.#challenge.resend({
      ...(channel && { channel }),
      ...(lead === "smtp_failed" && { lead: "smtp" }),
    });
    this.#frame.tell(
      this.#challenge.getState().error,
      sent ? this.#say(this.#challenge.getState().sent?.channel === "voice" ? "called" : "resent") : "",
    );
  }

  async #verify(code: string): Promise<void> {
    const outcome = await this.#challenge.verify(code);
    if (!outcome) return this.#frame.tell(this.#challenge.getState().error);
    if (this.#challenge.getState().input?.isOptional) await this.#leaveAddress();
    else if ("passwordResetRequired" in outcome)
      this.#done(outcome.passwordResetRequired ? "registeredNoPassword" : "registered", "registered", {
        email: this.#entry.typed,
        ...outcome,
      });
    else if (!("proof" in outcome)) this.#signedIn(outcome);
    else if (this.#mode === "verify") {
      this.#proof.hold(outcome.proof);
      this.#done("verified", "verified", outcome);
    } else if (outcome.context === "login") await this.#redeem(outcome.proof);
    else this.#newPassword(outcome.proof);
  }

  #redeem(proof: string): Promise<void> {
    return this.#tryStep(async () => {
      const reply = await this.#api.signIn({ proof, reauthenticate: await this.#confirms() });
      // A remembered device has skipped the second factor, and such a sign-in may not add a passkey.
      const isRemembered = "user" in reply && (reply.user.twoFactor || reply.user.totp);
      this.#suggestsPasskey = this.#mode === "signin" && !isRemembered;
      this.#signedIn(reply);
    });
  }

  /** A step of its own, so that a lost connection here can be tried again without a new code. */
  #tryStep(submit: () => Promise<void>): Promise<void> {
    this.#show({ title: "signIn", above: [], below: [this.#frame.button("continue"), this.#startOverLink()], submit });
    return submit();
  }

  #signedIn(reply: Schemas["SignIn"]): void {
    if ("secondFactor" in reply) {
      const { ticket, methods, ...sent } = reply.secondFactor;
      if (methods?.includes("totp")) this.#appFactor.start(reply.secondFactor);
      else this.#awaitText(ticket, sent);
      return;
    }
    const email = reply.addressToConfirm;
    this.#tokens = reply;
    const welcome = (): void => this.#welcome(reply.user);
    const send = async (email: string): Promise<void> => {
      if (!(await this.#challenge.request({ email, context: "signup", signedIn: true, isOptional: true })))
        this.#frame.tell(this.#challenge.getState().error);
    };
    if (email) offerAddress(this.#steps, email, () => send(email), welcome);
    else welcome();
  }

  #leaveAddress(): Promise<void> {
    this.#challenge.reset();
    return this.#tryStep(async () => {
      const user = await this.#api.me();
      // After a reload, the client is all that still knows of the sign-in.
      this.#tokens = { ...this.#tokens, accessToken: await this.#api.accessToken() };
      this.#welcome(user);
    });
  }

  #welcome(user: Schemas["User"]): void {
    const done = (user: Schemas["User"]): void => {
      this.#done("signedIn", "signed-in", { ...this.#tokens, user });
      this.#tokens = undefined;
      if (this.#mode === "account") this.#openAccount();
    };
    const named = (user: Schemas["User"]): void =>
      this.#suggestsPasskey ? suggestPasskey(this.#steps, user, done) : done(user);
    if (user.nicknameSetupRequired && !this.hasAttribute("skip-nickname")) askNickname(this.#steps, named);
    else named(user);
  }

  #awaitText(ticket: string, sent: Sent): void {
    this.#closeCode();
    this.#challenge.adopt({ context: "second_factor", ticket }, sent);
  }

  #newPassword(proof: string): void {
    this.#show({
      title: "reset",
      above: [
        h("input", { hidden: "", autocomplete: "username", value: this.#entry.typed }),
        this.#frame.field("newPassword", { name: "password", type: "password", autocomplete: "new-password" }),
      ],
      below: [this.#frame.button("save"), this.#startOverLink()],
      submit: ({ password = "" }) =>
        this.#api.resetPassword({ proof, password }).then(() => this.#done("wasReset", "reset", {})),
    });
  }

  #done(text: keyof Strings, event: string, detail: object): void {
    const canGoOn = this.#signsIn && event !== "signed-in";
    this.#show({
      title: "done",
      above: [h("p", { part: "lead success" }, this.#say(text))],
      below: [canGoOn && this.#frame.button("signIn")],
      submit: () => this.#startOver(),
    });
    this.#announce(event, detail);
  }

  #announce(event: string, detail: object): void {
    this.dispatchEvent(new CustomEvent(`countersign-${event}`, { detail, bubbles: true, composed: true }));
  }

  #clearProof(): void {
    this.#proof.clear(this.#mode === "verify" ? this.#say("verifyFirst") : undefined);
  }

  #proofExpired(): void {
    this.#clearProof();
    // With no surrounding form, the page has had its proof from the event, and is done with this element.
    if (!this.#proof.isInForm) return;
    // The person may be typing elsewhere in that form, and a first screen takes no focus.
    this.#root.replaceChildren();
    this.#startOver();
    this.#frame.complain(this.#say("verifyAgain"));
    this.#announce("expired", {});
  }

  #startOverLink(): HTMLElement {
    return link(this.#say("startOver"), () => this.#startOver());
  }

  #channels(): Schemas["Channel"][] {
    return (this.getAttribute("channels")?.match(/sms|whatsapp/g) ?? ["sms"]) as Schemas["Channel"][];
  }
}
