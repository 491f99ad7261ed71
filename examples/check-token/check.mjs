// node check.mjs <Countersign's address> <access token>
import { createRemoteJWKSet, jwtVerify } from "jose";

const [issuer, token] = process.argv.slice(2);
// Make this once: it caches the keys, and fetches them again when it meets a new one.
const keys = createRemoteJWKSet(new URL(`${issuer}/.well-known/jwks.json`));

const { payload } = await jwtVerify(token, keys, { issuer, audience: "authenticated", algorithms: ["ES256", "RS256"] });
console.log(JSON.stringify(payload.sub));
