// A stand-in for Google and Apple: one key, which the proxy publishes, and ID tokens signed with it.
import { randomUUID, sign } from "node:crypto";
import { keyPair } from "./key-pair.mjs";
import { CLIENT_ID } from "./policy.mjs";

const ISSUERS = { google: "https://accounts.google.com", apple: "https://appleid.apple.com" };
const { publicKey, privateKey } = keyPair("rsa", { modulusLength: 2048 });
const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");

export const KEY_SET = { keys: [{ ...publicKey.export({ format: "jwk" }), kid: "only", alg: "RS256", use: "sig" }] };

/** The body of a sign-in. `hd` makes Google the authority for the address; Apple's account gets none. */
export function idToken(provider, email) {
  const [nonce, exp] = [randomUUID(), Math.floor(Date.now() / 1000) + 600];
  const address = provider === "google" && { email, email_verified: true, hd: email.split("@")[1] };
  const claims = { iss: ISSUERS[provider], aud: CLIENT_ID, sub: `subject-${email}`, exp, nonce, ...address };
  const signed = `${encode({ alg: "RS256", kid: "only" })}.${encode(claims)}`;
  return {
    provider,
    nonce,
    idToken: `${signed}.${sign("sha256", Buffer.from(signed), privateKey).toString("base64url")}`,
  };
}
