// What a person holds: an authenticator app (RFC 6238), and a passkey (WebAuthn, ES256).
import { createHash, createHmac, randomBytes, sign } from "node:crypto";
import { keyPair } from "./key-pair.mjs";
import { ORIGIN, RP_ID } from "./policy.mjs";

const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
const STEP_MS = 30_000;
const PRESENT_AND_VERIFIED = 0x05;
const HAS_CREDENTIAL = 0x40;

const sha256 = (data) => createHash("sha256").update(data).digest();
const bytes = (...parts) => Buffer.concat(parts.map((it) => (typeof it === "string" ? Buffer.from(it, "hex") : it)));
const text = (buffer) => buffer.toString("base64url");

/** The service allows one step of drift, so `ahead = 1` gives a new code with no wait. */
export function appCode(secret, ahead = 0) {
  const bits = [...secret].map((letter) => BASE32.indexOf(letter).toString(2).padStart(5, "0")).join("");
  const key = Buffer.from(bits.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2)));
  const step = (Math.floor(Date.now() / STEP_MS) + ahead).toString(16).padStart(16, "0");
  const mac = createHmac("sha1", key).update(bytes(step)).digest();
  return `${(mac.readUInt32BE(mac[19] & 15) & 0x7fffffff) % 1e6}`.padStart(6, "0");
}

/** Its counter stays at 0, as a synced passkey's does, so only the ticket stops a replay. */
export function newPasskey() {
  const { publicKey, privateKey } = keyPair("ec", { namedCurve: "P-256" });
  const id = randomBytes(16);
  const header = (flags) => bytes(sha256(RP_ID), Buffer.of(flags), "00000000");
  const clientData = (type, { challenge }) => Buffer.from(JSON.stringify({ type, challenge, origin: ORIGIN }));
  const credential = (response) => ({ id: text(id), rawId: text(id), type: "public-key", response });
  return {
    id: text(id),
    create(options) {
      const { x, y } = publicKey.export({ format: "jwk" });
      // CBOR: {1: EC2, 3: ES256, -1: P-256, -2: x, -3: y}
      const key = bytes("a5010203262001215820", Buffer.from(x, "base64url"), "225820", Buffer.from(y, "base64url"));
      const data = bytes(header(PRESENT_AND_VERIFIED | HAS_CREDENTIAL), Buffer.alloc(16), "0010", id, key);
      // CBOR: {"fmt": "none", "attStmt": {}, "authData": data}
      const object = bytes("a363666d74646e6f6e656761747453746d74a068617574684461746158", Buffer.of(data.length), data);
      return credential({
        clientDataJSON: text(clientData("webauthn.create", options)),
        attestationObject: text(object),
      });
    },
    get(options) {
      const [data, client] = [header(PRESENT_AND_VERIFIED), clientData("webauthn.get", options)];
      const signature = text(sign("sha256", bytes(data, sha256(client)), privateKey));
      return credential({ clientDataJSON: text(client), authenticatorData: text(data), signature });
    },
  };
}
