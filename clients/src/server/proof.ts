import type { Schemas } from "../client.js";
import { failure } from "../errors.js";
import { callApi, onceMoreIfLost } from "../http.js";

export interface RedeemOptions {
  /** Countersign's address. */
  url: string;
  /** `OTP_API_KEY`. */
  apiKey: string;
  /** The context that this action needs. Never take it from the browser. */
  context: string;
  /** The `bind` that the code was asked for with, if it had one. */
  bind?: string;
  /** To repeat this redemption later. By default a new one, which covers a single lost reply. */
  idempotencyKey?: string;
  signal?: AbortSignal;
}

/** Spends a proof, and says who was verified. A second time it rejects with `OTP_ALREADY_USED`. */
export async function redeemProof(proof: unknown, options: RedeemOptions): Promise<Schemas["ProofRedeemed"]> {
  const { url, apiKey, context, bind, signal, idempotencyKey = crypto.randomUUID() } = options;
  if (!url || !apiKey || !context) throw new TypeError("redeemProof needs url, apiKey and context.");
  if (typeof proof !== "string") throw failure(401, { code: "AUTH_INVALID_TOKEN", message: "No proof was given." });
  return onceMoreIfLost(() =>
    callApi(url, "/api/v1/proofs/redeem", {
      method: "POST",
      signal,
      body: JSON.stringify({ proof, context, bind }),
      headers: {
        authorization: `Bearer ${apiKey}`,
        "content-type": "application/json",
        "idempotency-key": idempotencyKey,
      },
    }),
  );
}
