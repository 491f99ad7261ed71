import { type CountersignError, failure } from "../errors.js";
import { fromBase64 } from "./base64.js";

export interface WebhookOptions {
  /** `OTP_WEBHOOK_SECRET`. */
  secret: string;
}

export interface WebhookEvent {
  /** The same for each retry of one event, so drop repeats by it. */
  id: string;
  type: string;
  timestamp: string;
  data: Record<string, unknown>;
}

/** Seconds either way. Each retry is signed afresh, so an older signature is a replay. */
const TOLERANCE = 300;

/** Gives a webhook's event. `body` must be as it came, since parsed JSON does not give the same bytes back. */
export async function verifyWebhook(
  body: string | ArrayBuffer | Uint8Array,
  headers: Headers | Record<string, string | string[] | undefined>,
  { secret }: WebhookOptions,
): Promise<WebhookEvent> {
  const keyBytes = fromBase64((secret ?? "").trim().replace(/^whsec_/, ""));
  if (!keyBytes?.length) throw new TypeError("verifyWebhook needs secret: whsec_ and a key in Base64.");
  if (typeof body !== "string" && typeof body?.byteLength !== "number")
    throw new TypeError("verifyWebhook needs the raw body, and not parsed JSON.");
  const text = typeof body === "string" ? body : new TextDecoder().decode(body);
  const [id, timestamp, signatures] = ["id", "timestamp", "signature"].map((name) =>
    header(headers, `webhook-${name}`),
  );
  if (!id || !timestamp || !signatures) throw forbidden("The webhook is not signed.");

  const key = await crypto.subtle.importKey("raw", keyBytes, { name: "HMAC", hash: "SHA-256" }, false, ["verify"]);
  const signed = new TextEncoder().encode(`${id}.${timestamp}.${text}`);
  const matches = signatures.split(" ").map((entry) => {
    const signature = entry.startsWith("v1,") && fromBase64(entry.slice(3));
    return signature && crypto.subtle.verify("HMAC", key, signature, signed);
  });
  if (!(await Promise.all(matches)).includes(true)) throw forbidden("The webhook's signature is wrong.");
  if (!(Math.abs(Date.now() / 1000 - Number(timestamp)) <= TOLERANCE))
    throw forbidden("The webhook was not signed within five minutes of now.");
  return { ...JSON.parse(text), id };
}

function header(headers: Parameters<typeof verifyWebhook>[1], name: string): string | undefined {
  const entries = Symbol.iterator in headers ? [...(headers as Headers)] : Object.entries(headers);
  return entries.find(([key]) => key.toLowerCase() === name)?.[1]?.toString();
}

function forbidden(message: string): CountersignError {
  return failure(403, { code: "AUTH_FORBIDDEN", message });
}
