import { createPrivateKey, createPublicKey, generateKeyPairSync } from "node:crypto";

/**
 * Keys that come straight from `generateKeyPairSync` share a lock with the job that made them. Node 20 deadlocks if it
 * collects that job while one is exported, so these are read back from text.
 */
export function keyPair(type, options) {
  const { publicKey, privateKey } = generateKeyPairSync(type, {
    ...options,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  });
  return { publicKey: createPublicKey(publicKey), privateKey: createPrivateKey(privateKey) };
}
