import type { components } from "./schema.js";

type ServerCode = components["schemas"]["ErrorCode"];
/** No reply came; the browser did not keep the cookie; someone other than the call's `userId` is signed in. */
type ClientCode = "NETWORK" | "COOKIE_BLOCKED" | "ACCOUNT_CHANGED";
type BrowserCode = "PASSKEY_CANCELLED" | "PASSKEY_EXISTS" | "PASSKEY_UNAVAILABLE";
export type ErrorCode = ServerCode | ClientCode | BrowserCode;

interface Details {
  NETWORK: {
    /** True if the service is up, but the page's origin is not in its `allowed_origins`. */
    originRefused?: boolean;
    timedOut?: boolean;
  };
  OTP_BAD_REQUEST: { field?: string };
  OTP_INVALID_TARGET: { field: string };
  /** Absent when confirming a registration. */
  OTP_INVALID_CODE: { attemptsRemaining?: number };
  /** Both are absent when it is the gateway's throttle. */
  OTP_RATE_LIMIT: { retryAfter?: number; earlierCode?: components["schemas"]["EarlierCode"] };
  OTP_LOCKED: { retryAfter: number };
}

/** A union on `code`: checking it narrows the other fields. */
export type CountersignError = {
  [Code in ErrorCode]: Error & { code: Code; status: number } & (Code extends keyof Details ? Details[Code] : unknown);
}[ErrorCode];

const NAME = "CountersignError";

export function failure(status: number, detail: { code: ErrorCode; message?: string }): CountersignError {
  return Object.assign(new Error(detail.message), detail, { name: NAME, status }) as CountersignError;
}

export function isCountersignError(error: unknown): error is CountersignError {
  return error instanceof Error && error.name === NAME;
}

export function hasCode<Code extends ErrorCode>(
  error: unknown,
  ...codes: Code[]
): error is Extract<CountersignError, { code: Code }> {
  return isCountersignError(error) && (codes as ErrorCode[]).includes(error.code);
}

/** Whether a token, a ticket or a proof was no good. */
export function isTokenRefusal(error: unknown): boolean {
  return hasCode(error, "AUTH_INVALID_TOKEN", "AUTH_TOKEN_EXPIRED");
}
