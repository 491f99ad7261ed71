// The settings under test, which are also the limits that the checker holds the history to.

export const SENDS_PER_TARGET = 6;
export const LOCK_AFTER_FAILURES = 8;
export const MAX_ATTEMPTS = 3;
export const COOLDOWN_SECONDS = 1;
export const PASSWORD_TRIES = 4;
/** These two are the defaults, for an hour. */
export const SENDS_PER_NETWORK = 30;
export const SENDS_PER_INBOX = 10;
/** These two are not settings. */
export const APP_ATTEMPTS = 5;
export const REFRESH_GRACE_MS = 10_000;
export const RP_ID = "example.com";
export const ORIGIN = "https://app.example.com";
export const CLIENT_ID = "campaign";
/** Small enough that each epoch spends it, with many requests in flight. */
export const BUDGET = { country: "IE", callingCode: "+353", perDay: 60 };

// Each has a code length of its own, which is how a message is traced to its context.
export const CONTEXTS = {
  login: { code_length: 6, ttl_seconds: 120, dispatch: "inline" },
  signup: { code_length: 7, ttl_seconds: 120, dispatch: "inline" },
  queued: { code_length: 8, ttl_seconds: 120, dispatch: "queued" },
  brief: { code_length: 9, ttl_seconds: 2, dispatch: "inline" },
  lenient: { code_length: 10, ttl_seconds: 3, dispatch: "queued", keep_earlier_codes: true },
  password_reset: { code_length: 5, ttl_seconds: 120, dispatch: "queued" },
};

/** The contexts that are closed to the public routes share the one length that is left. */
export const PRIVATE = "private";
const PRIVATE_CONTEXTS = ["register", "second_factor", "telegram"].map((name) => [name, { code_length: 4 }]);

export const contextOf = (code) =>
  Object.keys(CONTEXTS).find((name) => CONTEXTS[name].code_length === code.length) ?? PRIVATE;

/** The release before this one does not start with the new keys. */
export function settings(proxyUrl, { withNewKeys, moreLimits = "" }) {
  const contexts = [...Object.entries(CONTEXTS), ...PRIVATE_CONTEXTS].flatMap(([name, own]) => [
    `[contexts.${name}]`,
    ...Object.entries({ ...own, max_attempts: MAX_ATTEMPTS, cooldown_seconds: COOLDOWN_SECONDS, show_bind: true }).map(
      ([key, value]) => `${key} = ${JSON.stringify(value)}`,
    ),
  ]);
  const newKeys = [
    `[passkeys]\nrp_id = "${RP_ID}"`,
    ...["google", "apple"].map(
      (name) => `[identity_providers.${name}]\nclient_ids = ["${CLIENT_ID}"]\njwks_url = "${proxyUrl}/keys"`,
    ),
  ];
  return [
    `allowed_origins = ["${ORIGIN}"]`,
    "[limits]",
    moreLimits,
    `per_account = [{ max = ${PASSWORD_TRIES}, seconds = 3600 }]`,
    `per_target = [{ max = ${SENDS_PER_TARGET}, seconds = 3600 }]`,
    `lock_after_failures = ${LOCK_AFTER_FAILURES}`,
    `[guard.countries.${BUDGET.country}]`,
    `per_day = ${BUDGET.perDay}`,
    "[webhook]",
    `url = "${proxyUrl}/webhook"`,
    ...contexts,
    ...(withNewKeys ? newKeys : []),
  ].join("\n");
}
