import { failure, hasCode } from "./errors.js";
import type { components } from "./schema.js";

const PROBE_TIMEOUT = 3000;

export function withoutSlash(url: string): string {
  return url.replace(/\/+$/, "");
}

/** Gives the reply's JSON. It rejects with a `CountersignError`, or with the signal's reason. */
export async function callApi<T>(url: string, path: string, request: RequestInit, timeoutSeconds = 0): Promise<T> {
  const late = timeoutSeconds ? AbortSignal.timeout(timeoutSeconds * 1000) : undefined;
  const signal = late && request.signal ? AbortSignal.any([late, request.signal]) : (late ?? request.signal);
  let response: Response;
  let text: string;
  try {
    response = await fetch(withoutSlash(url) + path, { ...request, signal });
    text = await response.text();
  } catch {
    request.signal?.throwIfAborted();
    if (late?.aborted) throw Object.assign(failure(0, { code: "NETWORK" }), { timedOut: true });
    if (!(await refusesThisOrigin(withoutSlash(url)))) throw failure(0, { code: "NETWORK" });
    console.error(
      `Countersign: ${url} refuses this page. Add "${location.origin}" to allowed_origins in its settings.`,
    );
    throw Object.assign(failure(0, { code: "NETWORK" }), { originRefused: true });
  }
  const reply = parse(text);
  if (response.ok && (reply || response.status === 204)) return reply as T;
  // The gateway's own refusals, and a captive portal's page, are not in our shape.
  const ours = (reply as Partial<components["schemas"]["ErrorReply"]> | undefined)?.error;
  throw failure(
    response.status,
    ours?.code ? ours : { code: response.status === 429 ? "OTP_RATE_LIMIT" : "OTP_UNAVAILABLE" },
  );
}

/** Only for a call that is safe to repeat. Someone who has waited out a time-out is not made to wait again. */
export function onceMoreIfLost<T>(call: () => Promise<T>): Promise<T> {
  return call().catch((error) =>
    hasCode(error, "NETWORK") && !error.originRefused && !error.timedOut ? call() : Promise.reject(error),
  );
}

/** A browser reports CORS as it does a dead network. It was CORS if the service answers, but not readably. */
async function refusesThisOrigin(url: string): Promise<boolean> {
  if (!globalThis.document || !URL.canParse(url) || new URL(url).origin === location.origin) return false;
  const signal = AbortSignal.timeout(PROBE_TIMEOUT);
  const answers = (mode: RequestMode): Promise<boolean> =>
    fetch(`${url}/.well-known/jwks.json`, { mode, cache: "no-store", signal }).then(Boolean, () => false);
  return (await answers("no-cors")) && !(await answers("cors")) && !signal.aborted;
}

function parse(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
