import type { Schemas } from "../client.js";
import { isCountersignError } from "../errors.js";
import { setUpApp, showRecoveryCodes } from "./app-setup.js";
import { deviceName } from "./device-name.js";
import { type Child, h, link } from "./dom.js";
import type { Steps } from "./steps.js";
import type { Strings } from "./strings.js";

const PROVIDERS = { google: "Google", apple: "Apple" } as const;

/** `mode="account"`: the signed-in person's authenticator app, passkeys, linked accounts and devices. */
export class AccountScreen {
  constructor(
    private readonly steps: Steps,
    private readonly signedOut: () => void,
  ) {}

  /** Shows a screen at once, so that a load which fails can be tried again. */
  async open(): Promise<void> {
    const { frame, show } = this.steps;
    const retry = frame.button("continue");
    let isLeft = false;
    const close = (): void => {
      isLeft = true;
    };
    retry.hidden = true;
    show({
      title: "accountTitle",
      above: [],
      below: [retry],
      submit: () => this.#load(),
      close,
      isPlaceholder: true,
    });
    await this.#load(() => isLeft).catch((error) => {
      if (isLeft) return;
      retry.hidden = false;
      frame.tell(error);
    });
  }

  async #load(isLeft?: () => boolean): Promise<void> {
    const { api, show, startOver, offersPasskeys } = this.steps;
    const loaded = await Promise.all([api.me(), api.passkeys(), api.sessions()]).catch((error) =>
      isCountersignError(error) && error.status === 401 ? undefined : Promise.reject(error),
    );
    if (isLeft?.()) return;
    if (!loaded) return startOver();
    const [user, { passkeys }, { sessions }] = loaded;
    show({
      title: "accountTitle",
      above: [],
      below: [
        this.#app(user),
        (offersPasskeys || passkeys.length > 0) && this.#passkeys(passkeys),
        this.#identities(user),
        this.#section("devices", ...sessions.map((session) => this.#device(session))),
      ],
    });
  }

  #app({ totp }: Schemas["User"]): HTMLElement {
    const { api, say } = this.steps;
    const setUp = async (): Promise<void> => setUpApp(this.steps, await api.startTotp(), () => this.#load());
    if (!totp) return this.#section("app", this.#action("setUpApp", setUp));
    const remove = this.#change("remove", () => api.removeTotp(), say("app"));
    const renew = async (): Promise<void> =>
      showRecoveryCodes(this.steps, (await api.renewRecoveryCodes()).recoveryCodes, () => this.#load());
    const row = this.#row(say("appOn"), say("codesLeft", String(totp.recoveryCodesLeft)), remove);
    return this.#section("app", row, this.#action("renewCodes", renew));
  }

  #passkeys(passkeys: Schemas["ListedPasskey"][]): HTMLElement {
    const { api, offersPasskeys } = this.steps;
    const rows = passkeys.map(({ id, name, createdAt, lastUsedAt }) =>
      this.#row(
        name,
        this.#lastUsed(lastUsedAt ?? createdAt),
        this.#change("remove", () => api.removePasskey(id), name),
      ),
    );
    const add = (): Promise<unknown> => api.createPasskey({ name: deviceName(navigator.userAgent) });
    return this.#section("passkeys", ...rows, offersPasskeys && this.#change("addPasskey", add));
  }

  #identities({ authProviders }: Schemas["User"]): Child {
    const linked = authProviders.filter((provider) => provider === "google" || provider === "apple");
    const rows = linked.map((provider) => {
      const unlink = this.#change("remove", () => this.steps.api.unlinkIdentity(provider), PROVIDERS[provider]);
      return this.#row(PROVIDERS[provider], "", unlink);
    });
    return rows.length > 0 && this.#section("linked", ...rows);
  }

  #device({ id, current, userAgent, lastUsedAt }: Schemas["SignedInDevice"]): HTMLElement {
    const { api, say } = this.steps;
    const name = deviceName(userAgent ?? "") ?? say("unknownDevice");
    if (!current) {
      const end = this.#change("signOut", () => api.endSession(id), name);
      return this.#row(name, this.#lastUsed(lastUsedAt), end);
    }
    const signOut = this.#action("signOut", () => api.logout().finally(this.signedOut), say("thisDevice"));
    return this.#row(name, say("thisDevice"), signOut);
  }

  #lastUsed(time: string): string {
    const language = /^[a-z]{2,3}(-[a-z]{2}\b)?/i.exec(this.steps.language)?.[0];
    return this.steps.say(
      "lastUsed",
      new Date(time).toLocaleString(language, { dateStyle: "medium", timeStyle: "short" }),
    );
  }

  #section(title: keyof Strings, ...children: Child[]): HTMLElement {
    return h("div", { part: "section" }, h("h3", { part: "heading" }, this.steps.say(title)), ...children);
  }

  #row(name: string, detail: string, action: HTMLElement): HTMLElement {
    return h("div", { part: "row" }, h("div", {}, h("bdi", {}, name), h("p", { part: "lead" }, detail)), action);
  }

  /** An action after which the screen is read afresh. */
  #change(label: keyof Strings, work: () => Promise<unknown>, subject?: string): HTMLElement {
    const change = async (): Promise<void> => {
      await work();
      await this.#load();
      this.steps.frame.tell(undefined, this.steps.say("changed"));
    };
    return this.#action(label, change, subject);
  }

  /** `subject` tells one "Remove" from the next, for a screen reader. */
  #action(label: keyof Strings, work: () => Promise<unknown>, subject?: string): HTMLElement {
    const { frame, say } = this.steps;
    const button = link(say(label), () => frame.attempt(() => work().catch((error) => this.#refused(error))));
    if (subject) button.ariaLabel = `${say(label)}: ${subject}`;
    return button;
  }

  #refused(error: unknown): void {
    const { frame, say, show, startOver } = this.steps;
    if (!isCountersignError(error) || (error.code !== "AUTH_NOT_FRESH" && error.status !== 401)) throw error;
    show({
      title: "verifyTitle",
      above: [h("p", { part: "lead" }, say("notFresh"))],
      below: [frame.button("signIn"), link(say("cancel"), () => frame.attempt(() => this.#load()))],
      submit: startOver,
    });
  }
}
