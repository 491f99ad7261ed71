// What an account can sign in with, and what support can take away.
import { table } from "./dom.js";

const IDENTITIES = { google: "Google", apple: "Apple" };
const linked = (user) => user.authProviders.map((provider) => IDENTITIES[provider]).filter(Boolean);

export function waysIn(user) {
  const has = (provider) => user.authProviders.includes(provider);
  const rows = [
    user.email && ["Code by e-mail", "first factor"],
    user.phone && ["Code by phone", user.twoFactor ? "second factor" : "first factor"],
    has("credentials") && ["Password", "first factor"],
    has("telegram") && ["Telegram", "linked"],
    ...linked(user).map((name) => [name, "first factor"]),
    has("passkey") && ["Passkey", "whole sign-in"],
    user.totp && ["Authenticator app", `second factor; recovery codes left: ${user.totp.recoveryCodesLeft}`],
  ];
  return table("Ways in", ["way in", "counts as"], rows.filter(Boolean));
}

/** Asks which target stays, and suggests none: those on show may be the thief's. Gives `undefined` if the admin backs out. */
export function askWhatToKeep() {
  const question =
    "Give this account back to its owner? Its password, its second factors and every other way in are removed, and it " +
    "is signed out everywhere. This cannot be undone.\n\nThe owner's address or phone, which the account has or had:";
  return prompt(question)?.trim() || undefined;
}

/** Each has a label, a route under the user, and the question to ask first. */
export function resets(user) {
  const [hasPasskey, hasTelegram] = ["passkey", "telegram"].map((provider) => user.authProviders.includes(provider));
  const identities = [...linked(user), hasTelegram && "Telegram"].filter(Boolean).join(" and ");
  const ways = [user.email, user.phone, hasPasskey, linked(user).length].filter(Boolean);
  const ask = (what) => `Remove ${what}, and sign the account out?`;
  const aboutPhone = ways.length > 1 ? ask("the phone") : "This is the account's only way in. Remove it?";
  const second = [user.totp && "the authenticator app", user.twoFactor && "the phone"].filter(Boolean).join(" and ");
  return [
    user.phone && ["Remove phone", "remove-phone", aboutPhone],
    second && ["Reset second factor", "reset-two-factor", `Turn off the second factor, and remove ${second}?`],
    hasPasskey && ["Remove passkeys", "remove-passkeys", ask("every passkey")],
    identities && [`Unlink ${identities}`, "remove-identities", ask(identities)],
  ].filter(Boolean);
}
