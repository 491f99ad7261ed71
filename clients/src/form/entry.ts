import type { Challenge } from "../challenge.js";
import type { Schemas } from "../client.js";
import { isCountersignError } from "../errors.js";
import { countryPicker, withCountry } from "./country-picker.js";
import { h, link } from "./dom.js";
import { type AsPerson, destination, type Outcome, REGISTER, type Wanted } from "./flows.js";
import { passkeySignIn } from "./passkey-sign-in.js";
import type { Steps } from "./steps.js";
import type { Strings } from "./strings.js";

/** The element makes these anew when an attribute changes, and what was typed outlasts that. */
interface Surroundings {
  steps: Steps;
  challenge: Challenge<Wanted, Outcome>;
  asPerson: AsPerson;
  mode: string;
  signsIn: boolean;
  /** For a phone's first code. */
  channel?: Schemas["Channel"];
}

/** The screens before a code: the address or the number, and any password. */
export class Entry {
  /** The target as it was typed. */
  typed = "";
  #country?: string;
  readonly #element: Element;
  readonly #surroundings: () => Surroundings;

  constructor(element: Element, surroundings: () => Surroundings) {
    this.#element = element;
    this.#surroundings = surroundings;
  }

  show(): void {
    const { steps, mode, signsIn } = this.#surroundings();
    const { frame } = steps;
    const only = mode === "register" ? "email" : this.#element.getAttribute("accept");
    const name = only === "email" || only === "phone" ? only : "target";
    const hints = { email: ["email", "email"], phone: ["tel", "tel"], target: ["username", "email"] }[name] as [
      string,
      string,
    ];
    const target = frame.field(name, {
      name: "target",
      value: this.typed,
      autocomplete: hints[0],
      inputmode: hints[1],
    });
    const passkey =
      signsIn && steps.offersPasskeys
        ? passkeySignIn(steps, target.querySelector("input") as HTMLInputElement)
        : undefined;
    const ask = (
      title: keyof Strings,
      action: keyof Strings,
      next: (values: Record<string, string>) => unknown,
      ...more: HTMLElement[]
    ): void =>
      steps.show({
        title,
        above: [target, name !== "email" && this.#picker(target, name === "phone"), ...more],
        below: [frame.button(action), passkey?.button, signsIn && h("slot", { name: "providers" })],
        close: passkey?.close,
        submit: (values) => {
          this.typed = values.target ?? "";
          this.#country = values.country;
          return next(values);
        },
      });
    if (signsIn)
      ask("signIn", "continue", () =>
        "email" in destination(this.typed) && !this.#element.hasAttribute("code-only")
          ? this.#chooseMethod()
          : this.#request("login"),
      );
    else if (mode === "reset") ask("reset", "send", () => this.#request("password_reset", { lead: "sentIfKnown" }));
    else if (mode === "register") {
      ask(
        "register",
        "register",
        ({ password = "" }) => this.#register(password),
        frame.field("newPassword", { name: "password", type: "password", autocomplete: "new-password" }),
      );
    } else {
      const more = { bind: this.#element.getAttribute("bind"), signedIn: this.#element.hasAttribute("signed-in") };
      ask("verifyTitle", "send", () => this.#request(this.#element.getAttribute("context") ?? "signup", more));
    }
  }

  #picker(target: HTMLElement, isForPhones: boolean): HTMLElement | false {
    const { say, language } = this.#surroundings().steps;
    const [preferred, countries] = ["country", "countries"].map((name) =>
      this.#element.getAttribute(name)?.toUpperCase(),
    );
    if (preferred === "NONE") return false;
    return countryPicker(target.querySelector("input") as HTMLInputElement, {
      label: say("country"),
      language,
      countries: countries?.split(/[\s,]+/),
      chosen: this.#country ?? preferred,
      isForPhones,
    });
  }

  /** Every address is offered both ways, and the server is not asked, so nothing shows which it has. */
  #chooseMethod(): void {
    const [{ steps }, email] = [this.#surroundings(), this.typed];
    const { api, frame, say } = steps;
    const instead = (text: keyof Strings, context: string, more?: Partial<Wanted>): HTMLElement =>
      link(say(text), () => frame.attempt(() => this.#request(context, more)));
    steps.show({
      title: "signIn",
      above: [
        h("p", { part: "lead" }, h("bdi", {}, email)),
        h("input", { hidden: "", autocomplete: "username", value: email }),
        frame.field("password", { type: "password", autocomplete: "current-password" }),
      ],
      below: [
        frame.button("signIn"),
        h(
          "div",
          { part: "links" },
          instead("sendInstead", "login"),
          instead("forgot", "password_reset", { lead: "sentIfKnown" }),
          link(say("changeAddress"), () => steps.startOver()),
        ),
      ],
      submit: async ({ password = "" }) =>
        api.login({ email, password, reauthenticate: await steps.confirms() }).then(
          (reply) => steps.signedIn(reply),
          (error) =>
            isCountersignError(error) && error.code === "AUTH_EMAIL_NOT_VERIFIED"
              ? this.#request(REGISTER)
              : Promise.reject(error),
        ),
    });
  }

  async #request(context: string, more?: Partial<Wanted>): Promise<void> {
    const { steps, challenge, channel } = this.#surroundings();
    const to = destination(withCountry(this.typed, this.#country));
    const sent = await challenge.request({
      ...to,
      context,
      channel: "phone" in to ? channel : undefined,
      ...more,
    });
    if (!sent) steps.frame.tell(challenge.getState().error);
  }

  async #register(password: string): Promise<void> {
    const { steps, challenge, asPerson } = this.#surroundings();
    const email = this.typed.trim();
    const reply = await asPerson((turnstileToken) => steps.api.register({ email, password, turnstileToken }));
    const { registrationId, otpDeliveryChannel: lead, codeLength, otpTtlSeconds: expiresIn } = reply;
    const resendIn = lead === "smtp_failed" ? 0 : reply.resendIn;
    challenge.adopt(
      { email, context: REGISTER, registrationId, lead },
      { target: email, codeLength, expiresIn, resendIn },
    );
  }
}
