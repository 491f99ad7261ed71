export type { TokenStorage } from "./buffered-storage.js";
export type { Captcha } from "./captcha.js";
export { Challenge, type ChallengeState, codeTransport, type Destination, type Transport } from "./challenge.js";
export { type CallOptions, type ClientOptions, Countersign, type LogoutOptions, type Schemas } from "./client.js";
export { type CountersignError, type ErrorCode, isCountersignError } from "./errors.js";
export { drawQrCode } from "./qr.js";
export { createCredential, getCredential, supportsPasskeyAutofill, supportsPasskeys } from "./webauthn.js";
