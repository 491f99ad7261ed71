// The service's names for things, as sentences.
import { when } from "./dom.js";

const RESULTS = {
  ok: "Done.",
  sent: "The code was sent.",
  fallback: "Nothing could be sent, so the reply showed the code.",
  test_target: "This is a test target, so nothing was sent.",
  withheld: "The address has an account, so it was sent a notice and no code.",
  unknown_target: "No account has it, so nothing was sent.",
  too_late: "The code had ended before it could be sent.",
  delivery_failed: "No provider took the message.",
  undeliverable: "The provider says that nothing can be delivered there.",
  opted_out: "The recipient has opted out, or the provider blocks them.",
  suppressed: "Mail to it is suppressed, after a bounce or a complaint.",
  cooldown: "Another code had just been sent.",
  per_target: "Too many codes were asked for this address or number.",
  per_inbox: "Too many codes were asked for the spellings of this inbox.",
  per_challenge: "This code was sent as often as it may be.",
  per_key: "One of your backend's own rate limits was reached.",
  per_ip: "Too many requests came from the same network.",
  account_share: "The account has spent its share of the budget for messages.",
  budget: "The budget for messages was spent.",
  country_budget: "This country's budget for messages was spent.",
  country: "The number's country is not in allowed_countries.",
  no_countries_chosen: "The settings have no allowed_countries, so no phone is sent codes.",
  number_type: "Codes are not sent to this kind of number.",
  prefix: "Too many codes went unverified in this range of numbers.",
  unusual: "The pumping guard stopped it.",
  country_blocked: "Support had blocked the number's country.",
  network_blocked: "Support had blocked the network that asked.",
  captcha_required: "The pumping guard asked for a captcha.",
  bot_check: "The captcha was missing or wrong.",
  locked: "It was locked after too many wrong codes.",
  verified: "The code was right.",
  wrong_code: "The code was wrong.",
  used_app_code: "The app's code had been used already.",
  code_refused: "The code was wrong or no longer valid.",
  expired: "The code had expired.",
  already_used: "The code had been used already.",
  max_attempts: "The code had no tries left.",
  not_found: "No code was waiting.",
  invalid_credentials: "The password was wrong.",
  password_tries: "Too many wrong passwords had been tried.",
  invalid_token: "The step was no longer valid.",
  token_expired: "The step had expired.",
  email_not_verified: "The address was not confirmed yet.",
  not_fresh: "The sign-in was too old for this.",
  account_disabled: "The account was disabled.",
  signup_closed: "Sign-up is closed.",
  phone_is_second_factor: "The phone is the second factor, so it cannot start a sign-in.",
  another_account: "The credential was another account's.",
  target_taken: "Another account has that address or number.",
  unavailable: "The service had a fault.",
  accepted: "The provider took it.",
  failed: "The provider did not take it.",
  in_transit: "It was on its way.",
  delivered: "It was delivered.",
  undelivered: "It could not be delivered.",
  complained: "The recipient reported it as spam.",
};

const ACTIONS = {
  search: "Searched",
  find_user: "Looked at an account",
  read_challenge: "Read a timeline",
  read_statistics: "Read the charts",
  read_audit: "Read this list",
  read_guard: "Read what is trusted or blocked",
  cancel: "Cancelled a code",
  unlock: "Unlocked",
  erase: "Erased a history",
  disable: "Disabled the account",
  enable: "Enabled the account",
  secure: "Secured the account",
  reset_two_factor: "Reset the second factor",
  remove_phone: "Removed the phone",
  remove_passkeys: "Removed the passkeys",
  remove_identities: "Unlinked Google, Apple and Telegram",
  trust: "Trusted",
  block: "Blocked",
  first_factor: "First factor passed",
  totp_started: "Authenticator app's set-up started",
  totp_on: "Authenticator app added",
  totp_off: "Authenticator app removed",
  two_factor_on: "Phone made the second factor",
  two_factor_off: "Phone no longer the second factor",
  email_verified: "Address verified",
  logout_everywhere: "Signed out everywhere",
};

export const GUARD_RULES = {
  network: "A network asks for codes that nobody verifies",
  new_country: "A country with little history of verified codes",
  new_countries: "Countries that have verified nothing this week, together",
  surge: "A surge of unverified codes in a familiar country",
};

const FIRST_FACTORS = {
  pwd: "password",
  otp_email: "code by e-mail",
  otp_sms: "code by SMS",
  otp_whatsapp: "code by WhatsApp",
  otp_telegram: "code by Telegram",
  otp_voice: "code by a call",
  otp: "code",
  google: "Google",
  apple: "Apple",
};
const SECOND_FACTORS = {
  totp: "an authenticator app",
  recovery_code: "a recovery code",
  trusted_device: "a remembered device",
};

const HOLDS = {
  disabled: "The account is disabled",
  locked: "Codes are locked after too many wrong ones",
  app_locked: "The authenticator app is locked after too many wrong codes",
  password_tries: "The password is locked after too many wrong ones",
  quota: "The quota of codes is spent",
  inbox_quota: "The quota of codes that all spellings of this inbox share is spent",
  suppressed: "Messages are suppressed after a bounce or a complaint",
  country_not_allowed: "The number's country is not in allowed_countries",
  country_blocked: "Support has blocked the number's country",
  number_type: "Codes are not sent to this kind of number",
};
const SCOPES = {
  new_devices: "on any new device",
  known_device: "on a device that they have used before",
  adding: "for adding it to an account",
  second_factor: "for the phone as a second factor",
};

/** For a name that has no words of its own. */
export function plain(name) {
  return name.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
}

export function resultWords(name, rule) {
  return `${RESULTS[name] ?? `${plain(name)}.`}${rule ? ` ${GUARD_RULES[rule] ?? plain(rule)}.` : ""}`;
}

/** `method` is an `amr` claim joined by underscores, such as `pwd_totp_mfa`. */
export function methodWords(method) {
  if (method === "mfa") return "second factor";
  const [, first, second, isTwoStep] = method.match(/^(.*?)(?:_(totp|recovery_code|trusted_device))?(_mfa)?$/);
  const start = FIRST_FACTORS[first] ?? first.replaceAll("_", " ");
  return isTwoStep ? `${start}, then ${SECOND_FACTORS[second] ?? "a code to the phone"}` : start;
}

export function actionWords(name) {
  const method = name.match(/^sign_in_(.+)/)?.[1];
  return method ? `Sign-in: ${methodWords(method)}` : (ACTIONS[name] ?? plain(name));
}

export function holdWords({ reason, scope, until }) {
  const parts = [HOLDS[reason] ?? plain(reason), SCOPES[scope], until && `until ${when(until)}`];
  return `${parts.filter(Boolean).join(", ")}.`;
}
