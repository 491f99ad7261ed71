import { type Captcha, withCaptcha } from "./captcha.js";
import type { CallOptions, Countersign, Schemas } from "./client.js";
import { plain } from "./digits.js";
import { type CountersignError, isCountersignError } from "./errors.js";
import { browserStorage, randomKey } from "./session.js";
import { SetAside } from "./set-aside.js";

/** What the server said of a code that it sent. */
export interface Sent {
  challengeId?: string;
  /** Masked. */
  target: string;
  channel?: Schemas["ChannelChoice"];
  codeLength: number;
  expiresIn: number;
  resendIn: number;
  /** What a resend may also go by. */
  otherChannels?: Schemas["Channel"][];
  fallback?: Schemas["Fallback"];
  /** The code went only if an account has the target. */
  knownOnly?: boolean;
}

/** How one kind of code is asked for and checked. */
export interface Transport<Input, Result> {
  send(input: Input, options: CallOptions, earlier?: Sent): Promise<Sent>;
  check(input: Input, sent: Sent, code: string, options: CallOptions): Promise<Result>;
  /** The same only for inputs that surely ask for the same code, so that a code which was left can be taken up again. */
  identify?(input: Input): string;
  /** The same for inputs that may be two spellings of one request. The service is asked whether they are. */
  resemble?(input: Input): string;
}

export interface ChallengeState<Input, Result> {
  /** `spent` means that this code can no longer succeed, although it has time left. */
  status: "idle" | "sending" | "sent" | "verifying" | "verified" | "expired" | "spent";
  input?: Input;
  sent?: Sent;
  /** Whole seconds, counting down. */
  expiresIn: number;
  resendIn: number;
  error?: CountersignError;
  devOtp?: string;
  result?: Result;
}

export type Destination = Schemas["CodeRequest"] & Pick<CallOptions, "signedIn">;

/** `captcha` is called only when the service answers `OTP_CAPTCHA_REQUIRED`. */
export function codeTransport(client: Countersign, captcha?: Captcha): Transport<Destination, Schemas["CodeVerified"]> {
  return {
    send: ({ signedIn, ...body }, options) =>
      withCaptcha(
        (turnstileToken = body.turnstileToken ?? undefined) =>
          client.requestCode({ ...body, turnstileToken }, { ...options, signedIn }),
        captcha,
      ),
    check: ({ phone, email, context, bind, signedIn }, { challengeId }, code, options) =>
      client.verifyCode(
        { ...(challengeId ? { challengeId } : { phone, email }), context, bind, code },
        { ...options, signedIn },
      ),
    identify: (to) =>
      requestName(
        to,
        plain(to.phone ?? "").replace(/[\s().-]/g, "") +
          (to.email ?? "").trim().replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
      ),
    // A number ends in the same digits however its start is written, and a mailbox is the same however its domain is.
    resemble: (to) =>
      requestName(
        to,
        plain(`${to.phone ?? ""}${to.email ?? ""}`)
          .replace(/@.*|\W/gs, "")
          .toLowerCase()
          .slice(-4),
      ),
  };
}

function requestName({ email, context, channel, bind, signedIn }: Destination, target: string): string {
  return JSON.stringify([target, context, channel ?? (email ? "email" : "sms"), bind ?? "", !signedIn]);
}

/** A live code that a `reset` walked away from. */
interface Left<Input> {
  input: Input;
  sent: Sent;
  expiresAt: number;
  /** The `Idempotency-Key` that it was sent with. */
  key?: string;
}

const SPENDING = ["OTP_MAX_ATTEMPTS", "OTP_NOT_FOUND", "OTP_ALREADY_USED"];

/**
 * One code's life, with no framework in it.
 *
 * The countdowns are the server's durations less the time that has passed here, so the device's date is of no account.
 * They are worked out afresh at each tick, so a tab that slept wakes up right.
 */
export class Challenge<Input, Result> {
  #state: ChallengeState<Input, Result> = { status: "idle", expiresIn: 0, resendIn: 0 };
  #expiresAt = 0;
  #resendAt = 0;
  #listeners = new Set<() => void>();
  #ticker?: ReturnType<typeof setInterval>;
  #call?: AbortController;
  /** Kept after a lost connection, so that asking again cannot send twice. */
  #unanswered?: { input: string; key: string };
  /** The `Idempotency-Key` of the current code. */
  #key?: string;
  readonly #setAside: SetAside<Left<Input>>;

  /** With a `storageKey`, a reload keeps the challenge. */
  constructor(
    private readonly transport: Transport<Input, Result>,
    private readonly storageKey?: string,
  ) {
    this.#setAside = new SetAside(storageKey && `${storageKey}:left`);
  }

  readonly getState = (): ChallengeState<Input, Result> => this.#state;

  /** The clock runs only while someone listens, so there is nothing else to dispose of. */
  readonly subscribe = (listener: () => void): (() => void) => {
    this.#listeners.add(listener);
    this.#ticker ??= setInterval(() => this.#update(), 250);
    if (this.#state.status === "idle") this.#restore();
    return () => {
      this.#listeners.delete(listener);
      if (this.#listeners.size) return;
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    };
  };

  /** Like `resend` and `verify`, it puts a refusal in the state, and does nothing while another call is under way. */
  readonly request = async (input: Input): Promise<boolean> => {
    if (this.#call) return false;
    const current = this.#state.input;
    // If this request is refused, another target's code must not be left to verify in its place.
    if (current !== undefined && this.#name(current) !== this.#name(input)) this.reset();
    return (await this.#send(input)) || this.#takeUpAgain(input);
  };

  readonly resend = async (changes?: Partial<Input>): Promise<boolean> => {
    const { input, sent } = this.#state;
    return input !== undefined && this.#send({ ...input, ...changes }, sent);
  };

  readonly verify = async (code: string): Promise<Result | undefined> => {
    const { input, sent, status } = this.#state;
    if (input === undefined || !sent || status === "verified") return undefined;
    const result = await this.#run("verifying", (signal) => this.transport.check(input, sent, code, { signal }));
    if (result !== undefined) this.#update({ status: "verified", result });
    return result;
  };

  readonly reset = (): void => {
    const { input, sent, status } = this.#state;
    const name = input !== undefined && this.#name(input);
    if (name && sent && status !== "verified" && status !== "spent")
      this.#setAside.keep(name, { input, sent, expiresAt: this.#expiresAt, key: this.#key });
    this.#call?.abort();
    this.#call = undefined;
    this.#expiresAt = this.#resendAt = 0;
    this.#update({
      status: "idle",
      input: undefined,
      sent: undefined,
      error: undefined,
      devOtp: undefined,
      result: undefined,
    });
  };

  /** Takes up a code that another call has sent. */
  adopt(input: Input, sent: Sent, since = Date.now(), idempotencyKey?: string): void {
    this.#key = idempotencyKey;
    this.#expiresAt = since + sent.expiresIn * 1000;
    this.#resendAt = Date.now() + sent.resendIn * 1000;
    this.#update({ status: "sent", input, sent, error: undefined, devOtp: sent.fallback?.devOtp, result: undefined });
  }

  #name(input: Input): string {
    return this.transport.identify?.(input) ?? "";
  }

  /**
   * It is too soon for another code, so go back to the one that this target was sent before a `reset`.
   *
   * Only the service can tell whether two spellings are one target. It keeps a reply with its target, so a request under
   * an earlier code's key gets that code's reply if the target is the same, and is refused again if it is not.
   */
  async #takeUpAgain(input: Input): Promise<boolean> {
    const isTooSoon = (): boolean => this.#state.error?.code === "OTP_RATE_LIMIT";
    const same = isTooSoon() && this.#setAside.take(this.#name(input));
    if (same) return this.#goBackTo(same);
    const likeness = this.transport.resemble?.(input);
    for (const left of this.#setAside.all()) {
      const isAlike = likeness && left.key && likeness === this.transport.resemble?.(left.input);
      if (isAlike && isTooSoon() && (await this.#send(input, undefined, left))) return true;
    }
    return false;
  }

  #goBackTo({ input, sent, expiresAt, key }: Left<Input>): true {
    const now = Date.now();
    this.adopt(input, { ...sent, expiresIn: (expiresAt - now) / 1000, resendIn: this.#state.resendIn }, now, key);
    return true;
  }

  async #send(input: Input, earlier?: Sent, repeated?: Left<Input>): Promise<boolean> {
    if (this.#call) return false;
    const [since, asked] = [Date.now(), JSON.stringify(input)];
    if (this.#unanswered?.input !== asked) this.#unanswered = { input: asked, key: randomKey() };
    const idempotencyKey = repeated?.key ?? this.#unanswered.key;
    const sent = await this.#run("sending", (signal) =>
      this.transport.send(input, { signal, idempotencyKey }, earlier),
    );
    if (!sent) return false;
    this.#unanswered = undefined;
    const isThisOne = (left: Left<Input>): boolean =>
      this.#name(left.input) === this.#name(input) ||
      Boolean(sent.challengeId && sent.challengeId === left.sent.challengeId);
    this.#setAside.drop(isThisOne);
    // A repeated reply has the durations of its first time.
    if (repeated && isThisOne(repeated)) return this.#goBackTo(repeated);
    this.adopt(input, sent, since, idempotencyKey);
    return true;
  }

  async #run<T>(status: "sending" | "verifying", work: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
    if (this.#call) return undefined;
    const [call, before] = [new AbortController(), this.#state.status];
    this.#call = call;
    this.#update({ status, error: undefined });
    try {
      const result = await work(call.signal);
      return call.signal.aborted ? undefined : result;
    } catch (error) {
      if (call.signal.aborted) return undefined;
      this.#call = undefined;
      this.#update(isCountersignError(error) ? { status: this.#after(error, before), error } : { status: before });
      if (!isCountersignError(error)) throw error;
      return undefined;
    } finally {
      if (this.#call === call) this.#call = undefined;
    }
  }

  #after(
    error: CountersignError,
    before: ChallengeState<Input, Result>["status"],
  ): ChallengeState<Input, Result>["status"] {
    if ("retryAfter" in error) this.#resendAt = Date.now() + (error.retryAfter ?? 0) * 1000;
    if (error.code === "OTP_EXPIRED") this.#expiresAt = 0;
    if (!SPENDING.includes(error.code) && !(error.code === "OTP_INVALID_CODE" && error.attemptsRemaining === 0))
      return before;
    // A spent challenge has no cooldown.
    this.#resendAt = 0;
    return "spent";
  }

  #update(changes?: Partial<ChallengeState<Input, Result>>): void {
    const until = (time: number): number => Math.max(0, Math.ceil((time - Date.now()) / 1000));
    const next = { ...this.#state, ...changes, resendIn: until(this.#resendAt) };
    // A clock that is set back must not add time.
    next.expiresIn = Math.min(until(this.#expiresAt), changes?.sent ? Infinity : this.#state.expiresIn);
    if (next.status === "sent" && !next.expiresIn) {
      next.status = "expired";
      // Its tries are of no use now.
      if (next.error?.code === "OTP_INVALID_CODE") next.error = undefined;
    }
    if (!changes && next.expiresIn === this.#state.expiresIn && next.resendIn === this.#state.resendIn) return;
    this.#state = next;
    if (changes) this.#save();
    for (const listener of [...this.#listeners]) listener();
  }

  #save(): void {
    if (!this.storageKey) return;
    const [{ status, input, sent }, storage] = [this.#state, browserStorage("sessionStorage")];
    if (sent && status !== "verified" && status !== "spent")
      storage.setItem(this.storageKey, JSON.stringify([input, sent, this.#expiresAt, this.#resendAt, this.#key]));
    else storage.removeItem(this.storageKey);
  }

  #restore(): void {
    const saved = this.storageKey && browserStorage("sessionStorage").getItem(this.storageKey);
    if (!saved) return;
    const [input, sent, expiresAt, resendAt, key]: [Input, Sent, number, number, string?] = JSON.parse(saved);
    const left = (time: number): number => (time - Date.now()) / 1000;
    if (left(expiresAt) > 0)
      this.adopt(input, { ...sent, expiresIn: left(expiresAt), resendIn: left(resendAt) }, undefined, key);
  }
}
