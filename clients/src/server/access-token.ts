import { type CountersignError, failure } from "../errors.js";
import { withoutSlash } from "../http.js";
import { fromBase64 } from "./base64.js";
import { findKey } from "./keys.js";

export interface AccessTokenOptions {
  /** Countersign's public address, which is the issuer of its tokens. */
  url: string;
}

export interface AccessClaims {
  iss: string;
  /** The user's id. */
  sub: string;
  aud: "authenticated";
  role: "authenticated";
  iat: number;
  exp: number;
  /** The sign-in's id. */
  sid: string;
  auth_time: number;
  amr: string[];
  /** These two are present if a client of OpenID Connect was given the token. */
  client_id?: string;
  scope?: string;
  email?: string;
  phone?: string;
  /** The user's `appMetadata`, and how they signed in. */
  app_metadata: { provider: string; [field: string]: unknown };
  user_metadata: Record<string, unknown>;
}

const ALGORITHMS = new Map<unknown, Algorithm & { hash: string; namedCurve?: string }>([
  ["ES256", { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" }],
  ["RS256", { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }],
]);

/**
 * Gives an access token's claims. It also takes a whole `Authorization` value.
 *
 * Only the keys are fetched, so a token passes until it expires, even after a sign-out.
 */
export async function verifyAccessToken(token: unknown, { url }: AccessTokenOptions): Promise<AccessClaims> {
  if (!url) throw new TypeError("verifyAccessToken needs url.");
  const issuer = withoutSlash(url);
  const parts = typeof token === "string" ? token.replace(/^\s*bearer\s+/i, "").split(".") : [];
  const [header, claims] = parts.slice(0, 2).map(jsonObject);
  if (parts.length !== 3 || !header || !claims) throw invalid("The access token is missing, or is not a JWT.");
  const algorithm = ALGORITHMS.get(header.alg);
  if (!algorithm) throw invalid("The token is not signed with ES256 or RS256.");
  const jwk = await findKey(issuer, header.kid);
  if (!jwk || jwk.alg !== header.alg) throw invalid(`The token is not signed by a key of ${issuer}.`);
  const key = await crypto.subtle.importKey("jwk", jwk, algorithm, false, ["verify"]);
  const [signature, signed] = [fromBase64(parts[2] ?? ""), new TextEncoder().encode(parts.slice(0, 2).join("."))];
  if (!signature || !(await crypto.subtle.verify(algorithm, key, signature, signed)))
    throw invalid("The token's signature is wrong.");
  if (claims.iss !== issuer) throw invalid(`The token's issuer is ${claims.iss}, and not ${issuer}.`);
  if (claims.aud !== "authenticated") throw invalid(`This is no access token: its audience is ${claims.aud}.`);
  if (!(Number(claims.exp) * 1000 > Date.now()))
    throw failure(401, { code: "AUTH_TOKEN_EXPIRED", message: "The access token has expired." });
  return claims as unknown as AccessClaims;
}

function invalid(message: string): CountersignError {
  return failure(401, { code: "AUTH_INVALID_TOKEN", message });
}

function jsonObject(part: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(new TextDecoder().decode(fromBase64(part)));
    return value instanceof Object ? value : undefined;
  } catch {
    return undefined;
  }
}
