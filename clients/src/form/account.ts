// `mode="account"`: all that a signed-in person can see and change.
import type { Schemas } from "../client.js";
import { change } from "./changes.js";
import { deviceName } from "./device-name.js";
import { type Child, h } from "./dom.js";
import type { Change, Step } from "./progress.js";
import { configuredProviders, PROVIDERS, showProviders } from "./providers.js";
import { accountName, signOut } from "./sign-in.js";
import type { Steps } from "./steps.js";
import { isolated, type Word } from "./strings.js";

export async function showAccount(steps: Steps, user: Schemas["User"]): Promise<void> {
  const { api, frame, say, options, offersPasskeys } = steps;
  const { email, phone, nickname, totp, twoFactor, authProviders } = user;
  const [{ passkeys }, { sessions }] = await steps.load(Promise.all([api.passkeys(options), api.sessions(options)]));
  steps.host.typed = undefined;

  const section = (title: Word, ...children: Child[]): HTMLElement =>
    h("div", { part: "section" }, h("h3", { part: "heading" }, say(title)), ...children);
  /** The row's name goes in each button's label, to tell one "Remove" from the next for a screen reader. */
  const row = (name: string, details: Child[], actions: Child[], subject = name): HTMLElement => {
    for (const action of actions)
      if (action instanceof HTMLElement) action.ariaLabel = `${action.textContent}: ${subject}`;
    const lines = details.map((detail) => detail && h("p", { part: "lead" }, detail));
    return h(
      "div",
      { part: "row" },
      h("div", {}, h("bdi", {}, name), ...lines),
      h("div", { part: "actions" }, ...actions),
    );
  };
  const open = (text: Word, step: Step): HTMLElement => frame.link(text, () => steps.go(step));
  const make = (text: Word, wanted: Change): HTMLElement => frame.link(text, () => change(steps, wanted));
  const ask = (action: Word, text: Word, change: Change, subject?: string): HTMLElement =>
    open(action, ["question", { text, subject, action, change }]);
  const remove = (subject: string, change: Change): HTMLElement => ask("remove", "askRemove", change, subject);
  const setting = (label: Word, value: string | null | false, step?: Step, other?: Child): HTMLElement =>
    row(say(label), [value ? isolated(value) : say("unset")], [step && open(value ? "change" : "add", step), other]);
  const lastUsed = (time: string): string => {
    const language = /^[a-z]{2,3}(-[a-z]{2}\b)?/i.exec(steps.language)?.[0];
    return say("lastUsed", new Date(time).toLocaleString(language, { dateStyle: "medium", timeStyle: "short" }));
  };

  const details = section(
    "details",
    (nickname || !steps.has("skip-nickname")) && setting("nickname", nickname, ["edit", "nickname"]),
    setting("email", email, ["newTarget", "email"]),
    setting("phone", phone, ["newTarget", "phone"], phone && !twoFactor && remove(phone, ["remove", "phone"])),
    !steps.has("code-only") &&
      (email
        ? setting("password", authProviders.includes("credentials") && say("passwordSet"), ["edit", "password"])
        : row(say("password"), [say("needsAddress")], [])),
  );

  const app = section(
    "app",
    totp
      ? row(
          say("appOn"),
          [say("codesLeft", String(totp.recoveryCodesLeft))],
          [ask("remove", "askRemoveApp", ["removeApp"])],
          say("app"),
        )
      : make("setUpApp", ["setUpApp"]),
    totp && ask("newCodes", "askNewCodes", ["newCodes"]),
  );

  const switchTexts = twoFactor
    ? ask("turnOff", "askTextsOff", ["update", { twoFactor: false }])
    : email && phone && ask("turnOn", "askTextsOn", ["update", { twoFactor: true }], phone);
  const texts = section(
    "texts",
    row(say(twoFactor ? "appOn" : "off"), [say(switchTexts ? "textsWhy" : "needsBoth")], [switchTexts], say("texts")),
  );

  const keys =
    (offersPasskeys || passkeys.length > 0) &&
    section(
      "passkeys",
      ...passkeys.map(({ id, name, createdAt, lastUsedAt }) =>
        row(
          name,
          [lastUsed(lastUsedAt ?? createdAt)],
          [open("rename", ["edit", { passkey: id, name }]), remove(name, ["removePasskey", id])],
        ),
      ),
      offersPasskeys && make("addPasskey", ["addPasskey"]),
    );

  const isUnlinked = (provider: Schemas["IdentityProvider"]): boolean => !authProviders.includes(provider);
  const links = authProviders.flatMap((provider) => {
    if (provider === "telegram") return row("Telegram", [], [remove("Telegram", ["remove", provider])]);
    if (provider !== "google" && provider !== "apple") return [];
    return row(PROVIDERS[provider], [], [remove(PROVIDERS[provider], ["unlink", provider])]);
  });
  const linked =
    (links.length > 0 || configuredProviders(steps).some(isUnlinked)) &&
    section("linked", ...links, h("slot", { name: "identity" }));

  const device = ({
    id,
    current,
    remembered,
    client,
    userAgent,
    lastUsedAt,
  }: Schemas["SignedInDevice"]): HTMLElement => {
    const name = [client, deviceName(userAgent ?? "")].filter(Boolean).join(" · ") || say("unknownDevice");
    if (!current)
      return row(
        name,
        [lastUsed(lastUsedAt), remembered && say("remembered")],
        [ask("signOut", "askSignOut", ["endSession", id], name)],
      );
    const isRemembered = remembered && api.hasTrustedDevice(user.id);
    const forget = frame.link("forget", async () => {
      api.forgetTrustedDevices({ userId: user.id });
      await steps.go();
      frame.tell(undefined, say("changed"));
    });
    const actions = [isRemembered && forget, frame.link("signOut", () => signOut(steps))];
    return row(name, [say("thisDevice"), isRemembered && say("remembered")], actions, say("thisDevice"));
  };

  const left = frame.show({
    title: "accountTitle",
    above: [frame.lead("signedInAs", accountName(user))],
    below: [
      details,
      app,
      texts,
      keys,
      linked,
      section("devices", ...sessions.map(device), ask("signOutEverywhere", "askEverywhere", ["signOutEverywhere"])),
      h("div", { part: "section" }, ask("deleteAccount", "askDelete", ["deleteAccount"], accountName(user))),
    ],
  });
  showProviders(steps, isUnlinked, (token) => frame.attempt(() => change(steps, ["link", token])), left);
}
