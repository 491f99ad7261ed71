// Reads a history. Calls overlap and some end in doubt, so a rule objects only to what no order of them explains.
import { isInDoubt, isOk } from "./history.mjs";
import { BUDGET, CONTEXTS, COOLDOWN_SECONDS, LOCK_AFTER_FAILURES, MAX_ATTEMPTS, SENDS_PER_TARGET } from "./policy.mjs";

const ANSWERS = {
  request: /^OTP_(RATE_LIMIT|LOCKED|DELIVERY_FAILED|DESTINATION_BLOCKED)$/,
  verify: /^OTP_(INVALID_CODE|NOT_FOUND|ALREADY_USED|EXPIRED|MAX_ATTEMPTS|LOCKED|RATE_LIMIT)$/,
  signIn: /^AUTH_INVALID_TOKEN$/,
  refresh: /^AUTH_INVALID_TOKEN$/,
};

// A guess of another length is refused without being compared.
const isWrong = ({ outcome, body }) =>
  outcome === "OTP_INVALID_CODE" && body.code.length === CONTEXTS[body.context].code_length;
const isDeclined = (message) => message.fault === "sendDeclined";
const mayHaveWorked = (call) => isOk(call) || isInDoubt(call);
const mayHaveStored = (request) => mayHaveWorked(request) || request.outcome === "OTP_DELIVERY_FAILED";
const utcDay = (at) => Math.floor(at / 86_400_000);
const repeats = (values) => new Set(values).size < values.length;
const claims = (token) => JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
const messageOf = (guess, messages) => messages.findLast(({ code, at }) => code === guess.body.code && at <= guess.end);

/** Each is given one target's calls and messages in one context, and is true if they break it. */
const CONTEXT_RULES = {
  "a code was accepted twice": ({ accepted }) => repeats(accepted.map(({ reply }) => reply.challengeId)),

  "a code was accepted for another purpose": ({ target, context, accepted, messages }) =>
    accepted.some((guess) => {
      const [message, proof] = [messageOf(guess, messages), claims(guess.reply.proof)];
      const { bind, challengeId = proof.jti } = guess.body;
      const isProven = proof.sub === target && proof.aud === `otp:${context}` && proof.jti === challengeId;
      return !message || message.bind !== bind || proof.bind !== bind || !isProven;
    }),

  "a code was accepted late": ({ policy, accepted, requests, messages }) =>
    accepted.some((guess) => {
      const at = messageOf(guess, messages)?.at;
      const causes = requests.filter((request) => mayHaveStored(request) && request.start <= at);
      const issuedBy = Math.min(at, Math.max(...causes.map((request) => request.end)));
      return guess.start > issuedBy + policy.ttl_seconds * 1000;
    }),

  "a code was accepted after a resend replaced it": ({ policy, accepted, requests, messages }) =>
    accepted.some((guess) =>
      requests.some(
        (resend) =>
          isOk(resend) &&
          !resend.key &&
          resend.start > messageOf(guess, messages)?.at &&
          resend.end < guess.start &&
          !(policy.keep_earlier_codes && resend.body.bind === guess.body.bind) &&
          // A send that surely failed brings the earlier code back.
          !messages.some((message) => isDeclined(message) && message.at >= resend.start),
      ),
    ),

  // In any span of time: one set of attempts for what was live before it, and one for each renewal during it.
  "more guesses were compared than allowed": ({ guesses, requests, messages }) => {
    const compared = guesses.filter((guess) => isOk(guess) || isWrong(guess));
    const renewals = [
      ...requests.filter(mayHaveStored).map((call) => [call.start, isInDoubt(call) ? Infinity : call.end]),
      ...messages.filter(isDeclined).map(({ at }) => [at, Infinity]),
    ];
    return compared.some(({ start }) =>
      compared.some(({ end }) => {
        const begun = renewals.filter(([from]) => from <= end);
        const sets = Math.min(begun.length, 1 + begun.filter(([, to]) => to >= start).length);
        return compared.filter((guess) => guess.start >= start && guess.end <= end).length > sets * MAX_ATTEMPTS;
      }),
    );
  },

  "a code was called used, though no other call used it": ({ guesses }) =>
    guesses.some(
      (guess) =>
        guess.outcome === "OTP_ALREADY_USED" &&
        !guesses.some((other) => mayHaveWorked(other) && other.start <= guess.end),
    ),

  "more was sent than was asked for": ({ requests, messages }) =>
    messages.filter((message) => !isDeclined(message)).length > requests.filter(mayHaveStored).length,

  "a repeated idempotency key sent again": ({ requests, messages }) =>
    requests.every((request) => request.key && isOk(request)) &&
    messages.filter((message) => !message.fault).length > 1,

  // A failed send lifts the cooldown, and so may a guess that ends the challenge.
  "a request was granted within the cooldown": ({ requests, guesses, messages }) => {
    const granted = requests.filter((request) => isOk(request) && !request.key);
    const isLifted = (end) => guesses.some(({ start }) => start <= end) || messages.some(({ fault }) => fault);
    return granted.some((one, place) =>
      granted.slice(place + 1).some((next) => {
        const end = Math.max(one.end, next.end);
        return end - Math.min(one.start, next.start) < COOLDOWN_SECONDS * 1000 && !isLifted(end);
      }),
    );
  },
};

/** Each is given all of one target's calls and messages, and what the table and the webhook ended with. */
const TARGET_RULES = {
  "a reply was outside the contract": ({ calls }) =>
    calls.some((call) => !mayHaveWorked(call) && !ANSWERS[call.kind].test(call.outcome)),

  "a target was sent more than its quota": ({ messages }) =>
    messages.filter((message) => !isDeclined(message)).length > SENDS_PER_TARGET,

  "wrong codes were compared past the lock": ({ of, messages }) =>
    !of("verify").some((guess) => messageOf(guess, messages)) &&
    of("verify").filter(isWrong).length > LOCK_AFTER_FAILURES,

  "a guess was counted twice": ({ of, challenges }) =>
    challenges.some(({ used, guessIds }) => used > guessIds) ||
    challenges.reduce((sum, { used }) => sum + used, 0) > of("verify").length,

  "a guess was compared but not counted": ({ of, challenges }) =>
    challenges.reduce((sum, { used }) => sum + used, 0) <
    of("verify").filter((call) => isOk(call) || isWrong(call)).length,

  "a proof bought two sign-ins": ({ of }) =>
    repeats(
      of("signIn")
        .filter(isOk)
        .map(({ body }) => body.proof),
    ),

  "a proof was refused, though no other call spent it": ({ of }) =>
    of("signIn").some(
      ({ body }) => !of("signIn").some((call) => call.body.proof === body.proof && mayHaveWorked(call)),
    ),

  "an account was lost": ({ users, accounts }) => users.length > 1 || users.some((id) => !accounts.has(id)),

  // No story uses a refresh token twice.
  "a session was lost": ({ of }) => !of("refresh").every(mayHaveWorked),

  "an event was lost": ({ of, challenges, users, eventIds }) =>
    [
      ...of("verify")
        .filter(isOk)
        .map(({ reply }) => reply.challengeId),
      ...challenges.filter(({ verified }) => verified).map(({ id }) => id),
      ...users,
    ].some((subject) => !eventIds.has(subject)),

  "an event was false, or came under two ids": ({ challenges, users, eventIds }) =>
    challenges.some(({ id, verified }) => eventIds.get(id)?.size > (verified ? 1 : 0)) ||
    users.some((id) => eventIds.get(id)?.size > 1),
};

/** Each is given every target's calls and messages. */
const SHARED_RULES = {
  "a country was sent more than its budget": (records) => {
    const own = records.filter(({ target }) => target.startsWith(BUDGET.callingCode));
    const days = new Set(own.flatMap(({ calls }) => calls.flatMap(({ start, end }) => [start, end].map(utcDay))));
    const sent = own.flatMap(({ messages }) => messages).filter((message) => !isDeclined(message));
    return sent.length > BUDGET.perDay * days.size;
  },
};

export const RULES = Object.keys({ ...CONTEXT_RULES, ...TARGET_RULES, ...SHARED_RULES });

/** `stored` has the table's last `challenges` and the ids of its `accounts`. */
export function check(history, stored) {
  const eventIds = new Map();
  for (const { id, type, data } of history.events) {
    const subject = { "challenge.verified": data.challengeId, "user.created": data.user?.id }[type];
    if (subject) eventIds.set(subject, (eventIds.get(subject) ?? new Set()).add(id));
  }
  const records = [...history.targets.values()];
  const ofTargets = records.flatMap((record) => {
    const { target, calls, messages } = record;
    const of = (kind) => calls.filter((call) => call.kind === kind);
    const users = [...new Set([...of("signIn"), ...of("refresh")].filter(isOk).map(({ reply }) => reply.user.id))];
    const challenges = stored.challenges.filter((challenge) => challenge.target === target);
    const inContext = (context) => {
      const [requests, guesses] = ["request", "verify"].map((kind) =>
        of(kind).filter((call) => call.body.context === context),
      );
      const [policy, sent] = [CONTEXTS[context], messages.filter((message) => message.context === context)];
      return { target, context, policy, requests, guesses, accepted: guesses.filter(isOk), messages: sent };
    };
    return [
      ...broken(TARGET_RULES, { calls, messages, of, users, challenges, accounts: stored.accounts, eventIds }),
      ...Object.keys(CONTEXTS).flatMap((context) => broken(CONTEXT_RULES, inContext(context))),
    ].map((rule) => ({ rule, ...record, challenges }));
  });
  return [...ofTargets, ...broken(SHARED_RULES, records).map((rule) => ({ rule }))];
}

const broken = (rules, facts) => Object.keys(rules).filter((rule) => rules[rule](facts));
