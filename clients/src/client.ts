import { BufferedStorage, type TokenStorage } from "./buffered-storage.js";
import { claims } from "./claims.js";
import { DeviceTokens } from "./devices.js";
import { failure, hasCode, isCountersignError, isTokenRefusal } from "./errors.js";
import { callApi, onceMoreIfLost } from "./http.js";
import type { components } from "./schema.js";
import { browserStorage, randomKey, Session } from "./session.js";
import { TrustedDevices } from "./trusted-devices.js";
import { createCredential, getCredential, pickFromAutofill } from "./webauthn.js";

export type Schemas = components["schemas"];

export interface ClientOptions {
  /** The API's address. By default, the page's own origin. */
  url?: string;
  /** The language of messages and errors. By default, the browser's. */
  locale?: string;
  /** Keep the refresh token in an HttpOnly cookie. The API must be on the page's own site. */
  cookie?: boolean;
  /** Where the sign-in is kept. By default `localStorage` in a browser, and memory elsewhere. */
  storage?: TokenStorage;
  /** `OTP_API_KEY`. For a backend only. */
  apiKey?: string;
  /** How long to wait for a reply. By default 15 in a browser, and 0, which is no limit, elsewhere. */
  timeoutSeconds?: number;
}

export interface CallOptions {
  signal?: AbortSignal;
  /** For a call that spends something. By default a new one, unless the same call has just gone unanswered. */
  idempotencyKey?: string;
  /** Such as `X-Client-Ip`, from a backend. */
  headers?: Record<string, string>;
  /** For the code routes: send the access token, so that a `signup` code puts its target on the account. */
  signedIn?: boolean;
  /** The account that the page shows. If another has signed in since, a call as the user gets `ACCOUNT_CHANGED`. */
  userId?: string;
}

export interface LogoutOptions extends CallOptions {
  /** Stay signed in unless the service has ended the sign-in, so that the person can try again. */
  staysIfUnanswered?: boolean;
}

/** Every method rejects with a `CountersignError`, or with the signal's reason if it is aborted. */
export class Countersign {
  readonly #storage: BufferedStorage;
  readonly #session: Session;
  /** None on a backend, which calls for many people. */
  readonly #devices?: DeviceTokens;
  readonly #trusted?: TrustedDevices;
  #unanswered?: { call: string; key: string };

  constructor(readonly options: ClientOptions = {}) {
    const key = `countersign:${options.url ?? ""}`;
    const storage = new BufferedStorage(options.storage ?? browserStorage("localStorage"), [
      key,
      `${key}:devices`,
      `${key}:trusted`,
    ]);
    this.#storage = storage;
    this.#session = new Session(key, storage, (refreshToken, idempotencyKey) =>
      this.#spend("/auth/refresh", { refreshToken }, { idempotencyKey }),
    );
    if (options.apiKey) return;
    this.#devices = new DeviceTokens(`${key}:devices`, storage);
    this.#trusted = new TrustedDevices(`${key}:trusted`, storage);
  }

  async requestCode(body: Schemas["CodeRequest"], options?: CallOptions): Promise<Schemas["CodeSent"]> {
    return this.#spend("/functions/v1/otp-request", await this.#fromDevice(body), options);
  }

  async verifyCode(body: Schemas["CodeGuess"], options?: CallOptions): Promise<Schemas["CodeVerified"]> {
    const path = "/functions/v1/otp-verify";
    const reply = await this.#spend<Schemas["CodeVerified"]>(path, await this.#fromDevice(body), options);
    this.#devices?.keep(reply.deviceToken);
    await this.#storage.saved();
    return reply;
  }

  register(body: Schemas["NewRegistration"], options?: CallOptions): Promise<Schemas["Registered"]> {
    return this.#call("POST", "/auth/register", body, options);
  }

  confirmRegistration(body: Schemas["Confirmation"], options?: CallOptions): Promise<Schemas["Confirmed"]> {
    return this.#spend("/auth/verify-otp", body, options);
  }

  resendCode(body: Schemas["Resend"], options?: CallOptions): Promise<Schemas["Resent"]> {
    return this.#call("POST", "/auth/resend-otp", body, options);
  }

  async login(body: Omit<Schemas["Login"], "cookie">, options?: CallOptions): Promise<Schemas["SignIn"]> {
    return this.#signIn("/auth/login", await this.#fromDevice(body), options);
  }

  /** With a `login` proof or an ID token; or with a ticket, and a second factor or a passkey's answer. */
  signIn(body: Omit<Schemas["TokenRequest"], "cookie">, options?: CallOptions): Promise<Schemas["SignIn"]> {
    return this.#signIn("/auth/token", body, options);
  }

  /** The browser prompts at once. With `autofill`, it waits for a passkey to be picked from an input's suggestions. */
  async signInWithPasskey({
    autofill,
    reauthenticate,
    ...options
  }: CallOptions & { autofill?: boolean; reauthenticate?: boolean } = {}): Promise<Schemas["SignIn"]> {
    const finish = (answer: Schemas["TokenRequest"]) => this.signIn({ ...answer, reauthenticate }, options);
    if (autofill) return finish(await pickFromAutofill(() => this.passkeyChallenge(options), options.signal));
    const { ticket, publicKey } = await this.passkeyChallenge(options);
    return finish({ ticket, credential: await getCredential(publicKey, options.signal) });
  }

  passkeyChallenge(options?: CallOptions): Promise<Schemas["Ceremony"]> {
    return this.#send("POST", "/auth/passkeys/challenge", {}, options);
  }

  /** Has the browser make a passkey, and puts it on the account. */
  async createPasskey({ name }: { name?: string } = {}, options?: CallOptions): Promise<Schemas["AddedPasskey"]> {
    const { ticket, publicKey } = await this.passkeyOptions(options);
    return this.addPasskey({ ticket, name, credential: await createCredential(publicKey, options?.signal) }, options);
  }

  passkeyOptions(options?: CallOptions): Promise<Schemas["Ceremony"]> {
    return this.asUser("POST", "/auth/passkeys/options", undefined, options);
  }

  addPasskey(body: Schemas["NewPasskey"], options?: CallOptions): Promise<Schemas["AddedPasskey"]> {
    return this.asUser("POST", "/auth/passkeys", body, options);
  }

  passkeys(options?: CallOptions): Promise<Schemas["PasskeyList"]> {
    return this.asUser("GET", "/auth/passkeys", undefined, options);
  }

  renamePasskey(id: string, name: string, options?: CallOptions): Promise<void> {
    return this.asUser("PATCH", `/auth/passkeys/${encodeURIComponent(id)}`, { name }, options);
  }

  removePasskey(id: string, options?: CallOptions): Promise<void> {
    return this.asUser("DELETE", `/auth/passkeys/${encodeURIComponent(id)}`, undefined, options);
  }

  startTotp(options?: CallOptions): Promise<Schemas["NewApp"]> {
    return this.asUser("POST", "/auth/totp", undefined, options);
  }

  confirmTotp(body: Schemas["AppConfirmation"], options?: CallOptions): Promise<Schemas["RecoveryCodes"]> {
    return this.#spend("/auth/totp/confirm", body, { ...options, signedIn: true });
  }

  /** The old ones stop working. */
  renewRecoveryCodes(options?: CallOptions): Promise<Schemas["RecoveryCodes"]> {
    return this.#spend("/auth/totp/recovery-codes", {}, { ...options, signedIn: true });
  }

  removeTotp(options?: CallOptions): Promise<void> {
    return this.asUser("DELETE", "/auth/totp", undefined, options);
  }

  linkIdentity(body: Schemas["NewIdentity"], options?: CallOptions): Promise<Schemas["User"]> {
    return this.asUser("POST", "/auth/identities", body, options);
  }

  unlinkIdentity(provider: Schemas["IdentityProvider"], options?: CallOptions): Promise<void> {
    return this.asUser("DELETE", `/auth/identities/${provider}`, undefined, options);
  }

  sessions(options?: CallOptions): Promise<Schemas["SessionList"]> {
    return this.asUser("GET", "/auth/sessions", undefined, options);
  }

  /** For another device. `logout` is for this one. */
  endSession(id: string, options?: CallOptions): Promise<void> {
    return this.asUser("DELETE", `/auth/sessions/${encodeURIComponent(id)}`, undefined, options);
  }

  /** Whether this browser holds a `trustedDevice` of that account. The service may have ended it. */
  hasTrustedDevice(userId: string): boolean {
    return Boolean(this.#trusted?.has(userId));
  }

  /** That account, or else every account, is asked for its second factor again in this browser. */
  forgetTrustedDevices(only?: { userId?: string }): void {
    this.#trusted?.forget(only?.userId);
  }

  /** Rejects as `resetPassword` would whatever the password, and spends nothing. */
  checkReset(body: Schemas["ResetCheck"], options?: CallOptions): Promise<void> {
    return this.#send("POST", "/auth/reset-password/check", body, options);
  }

  resetPassword(body: Schemas["Reset"], options?: CallOptions): Promise<void> {
    return this.#spend("/auth/reset-password", body, options);
  }

  /** Renewed when needed. `undefined` if no one is signed in. */
  async accessToken(): Promise<string | undefined> {
    return (await this.#session.tokens())?.accessToken;
  }

  /** New tokens, with the user as they are now. */
  refresh(options?: CallOptions): Promise<Schemas["Tokens"]> {
    return this.#tokens(true, options);
  }

  /** Tells of each sign-in and sign-out, in any tab. Gives a function that stops it. */
  onSignInChange(listener: (userId?: string) => void): () => void {
    return this.#session.watch(listener);
  }

  /** This device signs out even if the service cannot be told, unless the options say otherwise. */
  async logout(everywhere = false, options: LogoutOptions = {}): Promise<void> {
    // Another page of the site may have replaced the cookie, and only a refresh shows whose it is.
    if (options.userId) await this.#tokens(this.options.cookie, options);
    return this.#session.exclusively(async () => {
      const { refreshToken } = this.#session;
      if (!options.staysIfUnanswered) this.#session.forget();
      if (refreshToken || this.options.cookie || everywhere)
        await this.#send("POST", "/auth/logout", { refreshToken, everywhere }, options).catch((error) => {
          // With no cookie, or a token that the server has forgotten, this device was signed out already.
          if (everywhere || !isCountersignError(error) || ![400, 401].includes(error.status)) throw error;
        });
      if (options.staysIfUnanswered) this.#session.forget();
    });
  }

  me(options?: CallOptions): Promise<Schemas["User"]> {
    return this.asUser("GET", "/auth/me", undefined, options);
  }

  updateMe(changes: Schemas["Changes"], options?: CallOptions): Promise<Schemas["User"]> {
    return this.asUser("PATCH", "/auth/me", changes, options);
  }

  remove(what: "phone" | "telegram", options?: CallOptions): Promise<void> {
    return this.asUser("DELETE", `/auth/me/${what}`, undefined, options);
  }

  async deleteAccount(options?: CallOptions): Promise<void> {
    await this.asUser("DELETE", "/auth/me", undefined, options);
    this.#session.forget();
    await this.#storage.saved();
  }

  linkTelegram(options?: CallOptions): Promise<Schemas["PendingLink"]> {
    return this.asUser("POST", "/api/v1/portal/link-telegram", undefined, options);
  }

  /** Any route that takes the access token. It renews an expired one, and tries again. */
  async asUser<T>(method: string, path: string, body?: object, options: CallOptions = {}): Promise<T> {
    const attempt = async (renew: boolean): Promise<T> => {
      const { accessToken } = await this.#tokens(renew, options);
      return this.#send(method, path, body, {
        ...options,
        headers: { authorization: `Bearer ${accessToken}`, ...options.headers },
      });
    };
    return attempt(false).catch((error) =>
      hasCode(error, "AUTH_TOKEN_EXPIRED") ? attempt(true) : Promise.reject(error),
    );
  }

  async #tokens(renew?: boolean, { userId, signal }: CallOptions = {}): Promise<Schemas["Tokens"]> {
    const tokens = await this.#session.tokens(renew);
    signal?.throwIfAborted();
    if (!tokens) throw failure(401, { code: "AUTH_INVALID_TOKEN" });
    if (userId && userId !== tokens.user.id) throw failure(0, { code: "ACCOUNT_CHANGED" });
    return tokens;
  }

  async #signIn(path: string, body: Schemas["TokenRequest"], options?: CallOptions): Promise<Schemas["SignIn"]> {
    const whole = { ...body, cookie: this.options.cookie };
    const send = (whole: object): Promise<Schemas["SignIn"]> =>
      this.#spend(path, whole, body.reauthenticate ? { ...options, signedIn: true } : options);
    await this.#storage.load();
    const reply = await (this.#trusted?.signIn(whole, send) ?? send(whole));
    if ("accessToken" in reply) {
      if (whole.cookie && globalThis.document) await this.#checkCookie(reply, options?.signal);
      options?.signal?.throwIfAborted();
      this.#session.keep(reply);
      this.#devices?.keep(reply.deviceToken);
    }
    await this.#storage.saved();
    return reply;
  }

  /** A browser drops another site's cookie in silence, and no script can see it. Only using it tells. */
  async #checkCookie({ accessToken, user }: Schemas["Tokens"], signal?: AbortSignal): Promise<void> {
    const isKept = await this.#spend<Schemas["Tokens"]>("/auth/refresh", {}, { signal }).then(
      (renewed) => renewed.user.id === user.id,
      (error) => !isTokenRefusal(error),
    );
    if (isKept) return;
    console.error("Countersign: the browser did not keep the cookie. The API must be on this page's site, over HTTPS.");
    // Or it would be listed as a device that nobody holds.
    const headers = { authorization: `Bearer ${accessToken}` };
    await this.#send("DELETE", `/auth/sessions/${claims(accessToken).sid}`, undefined, { headers }).catch(() => {});
    throw failure(0, { code: "COOKIE_BLOCKED" });
  }

  async #fromDevice(body: object): Promise<object> {
    await this.#storage.load();
    return { deviceToken: this.#devices?.offered, ...body };
  }

  /** A call that spends something. It is tried again if the connection is lost, which its key makes safe. */
  async #spend<T>(path: string, body: object, options: CallOptions = {}): Promise<T> {
    const call = path + JSON.stringify(body);
    const key = options.idempotencyKey ?? (this.#unanswered?.call === call ? this.#unanswered.key : randomKey());
    const headers = { "idempotency-key": key, ...options.headers };
    const send = (): Promise<T> => this.#call("POST", path, body, { ...options, headers });
    try {
      const reply = await onceMoreIfLost(send);
      if (this.#unanswered?.call === call) this.#unanswered = undefined;
      return reply;
    } catch (error) {
      const mayHaveHappened = hasCode(error, "NETWORK", "OTP_UNAVAILABLE");
      this.#unanswered = mayHaveHappened ? { call, key } : undefined;
      throw error;
    }
  }

  #call<T>(method: string, path: string, body: object, options?: CallOptions): Promise<T> {
    return options?.signedIn ? this.asUser(method, path, body, options) : this.#send(method, path, body, options);
  }

  #send<T>(method: string, path: string, body?: object, { signal, headers }: CallOptions = {}): Promise<T> {
    const { url = "", locale, apiKey, cookie, timeoutSeconds = globalThis.document ? 15 : 0 } = this.options;
    const request: RequestInit = {
      method,
      signal,
      body: body && JSON.stringify(body),
      credentials: cookie ? "include" : "same-origin",
      headers: {
        "content-type": "application/json",
        ...(locale && { "accept-language": locale }),
        ...(apiKey && { "x-api-key": apiKey }),
        ...headers,
      },
    };
    return callApi(url, path, request, timeoutSeconds);
  }
}
