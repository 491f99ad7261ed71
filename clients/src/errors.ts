import type { components } from "./schema.js";

type ServerCode = components["schemas"]["ErrorCode"];
/** `NETWORK` is the client's own: no reply came. So are those for a passkey, which come from the browser. */
export type ErrorCode = ServerCode | "NETWORK" | "PASSKEY_CANCELLED" | "PASSKEY_EXISTS" | "PASSKEY_UNAVAILABLE";

interface Details {
  /** True if the service is up, but the page's origin is not in its `allowed_origins`. */
  NETWORK: { originRefused?: boolean };
  OTP_BAD_REQUEST: { field?: string };
  OTP_INVALID_TARGET: { field: string };
  /** Absent when confirming a registration. */
  OTP_INVALID_CODE: { attemptsRemaining?: number };
  /** Absent when it is the gateway's throttle. */
  OTP_RATE_LIMIT: { retryAfter?: number };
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
