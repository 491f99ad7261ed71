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

/** Each has a label, a route under the user, the question to ask first, and what to say afterwards. */
export function resets(user) {
  const [hasPasskey, hasTelegram] = ["passkey", "telegram"].map((provider) => user.authProviders.includes(provider));
  const identities = [...linked(user), hasTelegram && "Telegram"].filter(Boolean).join(" and ");
  const ways = [user.email, user.phone, hasPasskey, linked(user).length].filter(Boolean);
  const ask = (what) => `Remove ${what}, and sign the account out?`;
  const aboutPhone = ways.length > 1 ? ask("the phone") : "This is the account's only way in. Remove it?";
  const second = [user.totp && "the authenticator app", user.twoFactor && "the phone"].filter(Boolean).join(" and ");
  const reset = (label, route, question, removed) => ({
    label,
    route,
    question,
    outcome: `Removed ${removed}. The account is signed out.`,
  });
  return [
    user.phone && reset("Remove phone", "remove-phone", aboutPhone, "the phone"),
    second &&
      reset("Reset second factor", "reset-two-factor", `Turn off the second factor, and remove ${second}?`, second),
    hasPasskey && reset("Remove passkeys", "remove-passkeys", ask("every passkey"), "every passkey"),
    identities && reset(`Unlink ${identities}`, "remove-identities", ask(identities), identities),
  ].filter(Boolean);
}
