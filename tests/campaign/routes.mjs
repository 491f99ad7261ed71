// Each kind of call: where it goes, and the refusals that the contract allows it.

const SEND = "OTP_RATE_LIMIT OTP_LOCKED OTP_DELIVERY_FAILED OTP_DESTINATION_BLOCKED";
const GUESS = "OTP_INVALID_CODE OTP_NOT_FOUND OTP_ALREADY_USED OTP_EXPIRED OTP_MAX_ATTEMPTS OTP_LOCKED OTP_RATE_LIMIT";
const TOKEN = "AUTH_INVALID_TOKEN";

const route = (name, method, path, refusals) => ({ name, method, path, refusals: refusals.split(" ") });
const auth = (method, path, refusals = TOKEN) => route("auth", method, path, refusals);

export const ROUTES = {
  request: route("otp-request", "POST", "/functions/v1/otp-request", SEND),
  verify: route("otp-verify", "POST", "/functions/v1/otp-verify", GUESS),
  redeem: route("otp-verify", "POST", "/api/v1/proofs/redeem", `${TOKEN} OTP_ALREADY_USED`),
  chat: route("hooks", "POST", "/telegram/webhook", ""),
  signIn: auth("POST", "/auth/token", `${TOKEN} ${SEND}`),
  idToken: auth("POST", "/auth/token"),
  passkey: auth("POST", "/auth/token"),
  secondFactor: auth("POST", "/auth/token", `${TOKEN} ${GUESS} AUTH_TOKEN_EXPIRED`),
  refresh: auth("POST", "/auth/refresh"),
  register: auth("POST", "/auth/register", SEND),
  confirmAddress: auth("POST", "/auth/verify-otp", GUESS),
  login: auth("POST", "/auth/login", `${TOKEN} ${SEND} AUTH_INVALID_CREDENTIALS`),
  reset: auth("POST", "/auth/reset-password"),
  logoutEverywhere: auth("POST", "/auth/logout"),
  me: auth("GET", "/auth/me"),
  setPassword: auth("PATCH", "/auth/me"),
  requirePhone: auth("PATCH", "/auth/me"),
  erase: auth("DELETE", "/auth/me"),
  startApp: auth("POST", "/auth/totp"),
  confirmApp: auth("POST", "/auth/totp/confirm", `${TOKEN} AUTH_CONFLICT`),
  passkeyOptions: auth("POST", "/auth/passkeys/options"),
  addPasskey: auth("POST", "/auth/passkeys"),
  removePasskey: auth("DELETE", "/auth/passkeys", `${TOKEN} OTP_NOT_FOUND`),
  passkeyChallenge: auth("POST", "/auth/passkeys/challenge", ""),
  linkIdentity: auth("POST", "/auth/identities"),
  linkTelegram: auth("POST", "/api/v1/portal/link-telegram"),
};
