// Someone with an account: the steps that stories are made of, and what the person knows afterwards.
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { appCode, newPasskey } from "./authenticators.mjs";
import { isDeclined, isInDoubt, isOk } from "./history.mjs";
import { idToken } from "./id-tokens.mjs";
import { COOLDOWN_SECONDS, PRIVATE } from "./policy.mjs";

const TRIES = 3;
const TAKES_A_KEY = [
  "verify",
  "redeem",
  "signIn",
  "idToken",
  "passkey",
  "secondFactor",
  "refresh",
  "confirmAddress",
  "reset",
];

/** Ends a story at a step that was refused. Whether it should have been is for the checker to say. */
export class GaveUp extends Error {}

export function orGiveUp(value) {
  if (!value) throw new GaveUp();
  return value;
}

export async function untilGivenUp(story) {
  try {
    return await story();
  } catch (error) {
    if (!(error instanceof GaveUp)) throw error;
  }
}

/** Repeats a call that ends in doubt, as a careful client does: with the same `Idempotency-Key`. */
async function insist(person, kind, body, options) {
  const key = TAKES_A_KEY.includes(kind) ? randomUUID() : undefined;
  for (let tries = 1; ; tries++) {
    const call = await person.call(kind, body, { key, ...options });
    if (!isInDoubt(call) || tries === TRIES) return call;
  }
}

const replyOf = (call) => orGiveUp(isOk(call) && call.reply);
const codeFor = async (person, asked, context) =>
  orGiveUp(await person.codeFor(asked, context, (message) => !isDeclined(message)));

export class Owner {
  /** The last password that was acknowledged, and any later one whose fate is unknown. */
  passwords = [];
  recoveryCodes = [];
  hasInbox = true;

  constructor(person, phone, chatId) {
    Object.assign(this, { person, phone, chatId, email: person.to.email });
  }

  /** Gives the call, however it ended. */
  tries = (kind, body = {}, options = {}) => insist(this.person, kind, body, options);

  /** Gives the reply, or gives up. */
  does = async (kind, body, options) => replyOf(await this.tries(kind, body, options));

  asMember = (kind, body, id) => this.does(kind, body, { bearer: this.tokens.accessToken, id });

  codeByMail = (asked, context = PRIVATE) => codeFor(this.person, asked, context);

  /** The body of a right guess. */
  async openCode(context, { person = this.person, bearer, deviceToken } = {}) {
    const ask = () => person.call("request", { ...person.to, context, deviceToken }, { bearer });
    let asked = await ask();
    if (!isOk(asked)) asked = await sleep(COOLDOWN_SECONDS * 1000).then(ask);
    return { challengeId: replyOf(asked).challengeId, context, code: await codeFor(person, asked, context) };
  }

  async proof(context, options) {
    return (await this.does("verify", await this.openCode(context, options))).proof;
  }

  /** Passes a first factor. Gives tokens, or the body that would finish the sign-in. */
  async begin(kind, body) {
    const call = await this.tries(kind, body);
    const { ticket, methods } = replyOf(call).secondFactor ?? {};
    if (!ticket) return call.reply;
    if (!methods) return { ticket, code: await codeFor(this.phone, call, PRIVATE) };
    const recoveryCode = this.recoveryCodes.pop();
    return recoveryCode ? { ticket, recoveryCode } : { ticket, totp: appCode(this.appSecret, 1) };
  }

  async enter(kind, body) {
    const begun = await this.begin(kind, body);
    this.tokens = begun.ticket ? await this.does("secondFactor", begun) : begun;
    return this.tokens;
  }

  credentials = () => ({ email: this.email, password: this.passwords.at(-1) });

  byPassword = (more) => this.enter("login", { ...this.credentials(), ...more });

  byCode = async (options) => this.enter("signIn", { proof: await this.proof("login", options) });

  async passkeyAnswer(passkey = this.passkey) {
    const { ticket, publicKey } = await this.does("passkeyChallenge");
    return { ticket, credential: passkey.get(publicKey) };
  }

  async register(beforeConfirming) {
    const { email } = this;
    const password = randomUUID();
    const asked = await this.person.call("register", { email, password });
    const confirmation = { email, registrationId: replyOf(asked).registrationId, otp: await this.codeByMail(asked) };
    await beforeConfirming?.();
    await this.does("confirmAddress", confirmation);
    Object.assign(this, { passwords: [password], hasPassword: true });
    return confirmation;
  }

  async choosePassword(send) {
    const password = randomUUID();
    this.passwords.push(password);
    await send(password);
    Object.assign(this, { passwords: [password], hasPassword: true });
  }

  changePassword = () => this.choosePassword((password) => this.asMember("setPassword", { password }));

  async resetPassword() {
    const proof = await this.proof("password_reset");
    await this.choosePassword((password) => this.does("reset", { proof, password }));
    return proof;
  }

  async addPhone() {
    const bearer = this.tokens.accessToken;
    const guess = await this.openCode("signup", { person: this.phone, bearer });
    replyOf(await insist(this.phone, "verify", guess, { bearer }));
  }

  async addApp() {
    this.appSecret = (await this.asMember("startApp")).secret;
    this.recoveryCodes = [...(await this.asMember("confirmApp", { code: appCode(this.appSecret) })).recoveryCodes];
  }

  async addPasskey() {
    const [passkey, { ticket, publicKey }] = [newPasskey(), await this.asMember("passkeyOptions")];
    await this.asMember("addPasskey", { ticket, credential: passkey.create(publicKey) });
    this.passkey = passkey;
  }

  async linkIdentity(provider = "google") {
    await this.asMember("linkIdentity", idToken(provider, this.email));
    this.provider = provider;
  }

  /** An update from Telegram. Sending it twice is what Telegram does when it gets no answer. */
  update(text, id = this.chatId) {
    this.updates = (this.updates ?? 0) + 1;
    const from = { id, is_bot: false, first_name: "Ann", language_code: "en" };
    return {
      update_id: this.updates,
      message: { message_id: this.updates, from, chat: { id, type: "private" }, text },
    };
  }
}
