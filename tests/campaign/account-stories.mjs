// What people with accounts do, and what those who copied their credentials try. The checker judges it.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { appCode } from "./authenticators.mjs";
import { isOk } from "./history.mjs";
import { idToken } from "./id-tokens.mjs";
import { orGiveUp } from "./owner.mjs";
import { APP_ATTEMPTS, PASSWORD_TRIES, REFRESH_GRACE_MS, SENDS_PER_TARGET } from "./policy.mjs";
import { together } from "./stories.mjs";

/** Offers one thing in two calls at once, and once more afterwards. Gives the reply of one that succeeded. */
async function race(owner, kind, body, rival = body) {
  const calls = await Promise.all([owner.tries(kind, body), owner.tries(kind, rival)]);
  calls.push(await owner.tries(kind, body));
  return orGiveUp(calls.find(isOk)).reply;
}

/** Makes one call twice at once, and once more afterwards. */
async function repeat(owner, kind, body) {
  const options = { key: randomUUID() };
  await together(2, () => owner.tries(kind, body, options));
  return owner.does(kind, body, options);
}

async function trySession(owner, { accessToken, refreshToken }) {
  await owner.tries("me", {}, { bearer: accessToken });
  await owner.tries("refresh", { refreshToken });
}

const guessPasswords = (owner, times, deviceToken) =>
  together(times, () => owner.person.call("login", { email: owner.email, password: randomUUID(), deviceToken }));

async function twoTickets(owner) {
  await owner.byCode();
  await owner.addApp();
  const begin = async () => owner.begin("signIn", { proof: await owner.proof("login") });
  return [await begin(), await begin()];
}

async function linkToken(owner) {
  await owner.byCode();
  return new URL((await owner.asMember("linkTelegram")).url).searchParams.get("start");
}

const CHANGES = [
  (owner) => owner.changePassword(),
  (owner) => owner.addApp(),
  (owner) => owner.addPasskey(),
  (owner) => owner.linkIdentity(),
  (owner) => owner.does("logoutEverywhere", { refreshToken: owner.tokens.refreshToken, everywhere: true }),
];

export const ACCOUNT_STORIES = {
  async resetsPassword({ owner }) {
    await owner.tries("confirmAddress", await owner.register());
    const [session, old] = [await owner.byPassword(), owner.credentials()];
    const [proof] = await Promise.all([owner.resetPassword(), owner.tries("login", old)]);
    await owner.tries("reset", { proof, password: randomUUID() });
    await owner.tries("login", old);
    await trySession(owner, session);
    await trySession(owner, await owner.byPassword());
  },

  async changesCredentials({ owner, random }) {
    const other = await owner.byCode();
    await owner.byCode();
    const [proof, guess] = [await owner.proof("login"), await owner.openCode("signup")];
    await random.pick(CHANGES)(owner);
    await owner.tries(
      ...random.pick([
        ["signIn", { proof }],
        ["redeem", { proof, context: "login" }],
      ]),
    );
    // The code may still be told right, but what it proves must buy nothing.
    const late = await owner.tries("verify", guess);
    if (isOk(late)) await owner.tries("redeem", { proof: late.reply.proof, context: "signup" });
    await trySession(owner, other);
    await trySession(owner, owner.tokens);
  },

  async usesPhoneAsSecondFactor({ owner }) {
    await owner.register();
    await owner.byPassword();
    await owner.addPhone();
    await owner.asMember("requirePhone", { twoFactor: true });
    const answer = await owner.begin("login", owner.credentials());
    owner.tokens = await race(owner, "secondFactor", { ...answer, rememberDevice: true });
    const { trustedDevice } = owner.tokens;
    // A sign-in that skips the second factor could not change the password.
    await owner.tries("login", { ...owner.credentials(), trustedDevice });
    const halfway = await owner.begin("login", owner.credentials());
    await owner.changePassword();
    await owner.tries("secondFactor", halfway);
    await owner.tries("login", { ...owner.credentials(), trustedDevice });
  },

  async usesApp({ owner }) {
    const [one, two] = await twoTickets(owner);
    const totp = appCode(owner.appSecret, 1);
    await race(owner, "secondFactor", { ticket: one.ticket, totp }, { ticket: two.ticket, totp });
    // One of these tickets is used already.
    await together(2, (place) => owner.tries("secondFactor", [one, two][place]));
  },

  async usesRecoveryCodes({ owner }) {
    const [one, two] = await twoTickets(owner);
    await race(owner, "secondFactor", one, { ...two, recoveryCode: one.recoveryCode });
  },

  async guessesAppCodes({ owner }) {
    await owner.byCode();
    await owner.addApp();
    const answer = await owner.begin("signIn", { proof: await owner.proof("login") });
    const guess = (place) => ({ ticket: answer.ticket, totp: appCode(owner.appSecret, 10 + place) });
    await together(APP_ATTEMPTS + 2, (place) => owner.person.call("secondFactor", guess(place)));
    await owner.tries("secondFactor", answer);
  },

  async usesPasskeys({ owner }) {
    await owner.byCode();
    await owner.addPasskey();
    const first = owner.passkey;
    owner.tokens = await race(owner, "passkey", await owner.passkeyAnswer());
    await owner.addPasskey();
    await owner.asMember("removePasskey", {}, first.id);
    await owner.tries("passkey", await owner.passkeyAnswer(first));
    await repeat(owner, "passkey", await owner.passkeyAnswer());
  },

  async usesIdTokens({ owner, random }) {
    const provider = random.pick(["google", "apple"]);
    Object.assign(owner, { provider, hasInbox: provider === "google" });
    // Two first sign-ins at once must make one account.
    const tokens = [idToken(provider, owner.email), idToken(provider, owner.email)];
    await trySession(owner, await race(owner, "idToken", ...tokens));
    await race(owner, "idToken", idToken(provider, owner.email));
    await repeat(owner, "idToken", idToken(provider, owner.email));
  },

  async isBesieged({ owner }) {
    await owner.register();
    const { deviceToken } = await owner.byPassword();
    await guessPasswords(owner, PASSWORD_TRIES + 2);
    await owner.byPassword({ deviceToken });
    await owner.resetPassword();
    // That token is now a stranger's, and has no tries of its own.
    await guessPasswords(owner, PASSWORD_TRIES - 1);
    await guessPasswords(owner, 3, deviceToken);
    await owner.byCode();
  },

  async isFlooded({ owner }) {
    const { deviceToken } = await owner.byCode();
    for (let left = SENDS_PER_TARGET; left > 0; left--) {
      const { code, ...issued } = await owner.person.obtain("signup");
      // Using the code lifts the cooldown.
      if (code) await owner.tries("verify", { ...issued.to, context: "signup", code });
    }
    await owner.byCode({ deviceToken });
  },

  async redeemsProofs({ owner }) {
    const proof = await owner.proof("login");
    await Promise.all([owner.tries("redeem", { proof, context: "login" }), owner.tries("signIn", { proof })]);
    await race(owner, "redeem", { proof: await owner.proof("signup"), context: "signup" });
  },

  async repeatsCalls({ owner }) {
    const { proof } = await repeat(owner, "verify", await owner.openCode("login"));
    const { refreshToken } = await repeat(owner, "signIn", { proof });
    await trySession(owner, await repeat(owner, "refresh", { refreshToken }));
    const reset = await owner.proof("password_reset");
    await owner.choosePassword((password) => repeat(owner, "reset", { proof: reset, password }));
    await repeat(owner, "redeem", { proof: await owner.proof("signup"), context: "signup" });
  },

  async losesRefreshToken({ owner }) {
    const refresh = ({ refreshToken }) => owner.does("refresh", { refreshToken });
    const first = await owner.byCode();
    await refresh(await refresh(first));
    await sleep(REFRESH_GRACE_MS + 100);
    await refresh(first);
  },

  async registersInChat({ owner }) {
    const twice = async (update) => (await together(2, () => owner.tries("chat", update)))[0];
    const since = Date.now();
    const asked = await twice(owner.update(owner.email));
    await twice(owner.update(await owner.codeByMail({ ...asked, start: since })));
    const greeting = owner.update(`Hello from ${owner.email}`);
    await twice(greeting);
    await owner.tries("chat", greeting);
    await owner.byCode();
  },

  async linksChat({ owner }) {
    const token = await linkToken(owner);
    await together(2, (place) => owner.tries("chat", owner.update(`/link ${token}`, owner.chatId + place)));
    await together(2, (place) => owner.tries("chat", owner.update("Yes", owner.chatId + place)));
  },

  async linksChatLate({ owner, random }) {
    await owner.tries("chat", owner.update(`/link ${await linkToken(owner)}`));
    await random.pick(CHANGES)(owner);
    await owner.tries("chat", owner.update("Yes"));
  },

  async erasesAccount({ owner, random }) {
    if (random.chance(0.3)) await ACCOUNT_STORIES.registersInChat({ owner });
    else await owner.byCode();
    for (const step of ["addPhone", "addPasskey", "linkIdentity", "addApp"])
      if (random.chance(0.5)) await owner[step]();
    const proof = await owner.proof("login");
    const halfway = owner.appSecret && (await owner.begin("signIn", { proof }));
    owner.isLeaving = true;
    await owner.asMember("erase");
    await owner.tries(...(halfway ? ["secondFactor", halfway] : ["signIn", { proof }]));
    await trySession(owner, owner.tokens);
    if (owner.passkey) await owner.tries("passkey", await owner.passkeyAnswer());
  },
};
