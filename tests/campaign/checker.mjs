// Reads a history. Calls overlap and some end in doubt, so a rule objects only to what no order of them explains.
import { ACCOUNT_RULES } from "./account-rules.mjs";
import { askedFor, ends, issuer, mayBeBetween, sessionOf, voidsIssued } from "./credentials.mjs";
import { claims, isDeclined, isInDoubt, isOk, mayHaveWorked, withoutRepeats } from "./history.mjs";
import {
  BUDGET,
  CONTEXTS,
  COOLDOWN_SECONDS,
  LOCK_AFTER_FAILURES,
  MAX_ATTEMPTS,
  PRIVATE,
  SENDS_PER_TARGET,
} from "./policy.mjs";
import { remainsOf } from "./remains.mjs";
import { ROUTES } from "./routes.mjs";

// A guess of another length is refused without being compared.
const isWrong = ({ outcome, body }) =>
  outcome === "OTP_INVALID_CODE" && body.code.length === CONTEXTS[body.context].code_length;
const comparedOf = (guesses) => withoutRepeats(guesses.filter((guess) => isOk(guess) || isWrong(guess)));
const mayHaveStored = (request) => mayHaveWorked(request) || request.outcome === "OTP_DELIVERY_FAILED";
const publicGuesses = (challenges) =>
  challenges.filter(({ context }) => context in CONTEXTS).reduce((sum, { used }) => sum + used, 0);
const utcDay = (at) => Math.floor(at / 86_400_000);
const repeats = (values) => new Set(values).size < values.length;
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
    const compared = comparedOf(guesses);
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

  "an open code was lost": ({ policy, requests, guesses, messages, calls }) =>
    guesses.some((guess) => {
      const [message, earlier] = [messageOf(guess, messages), requests.filter(({ start }) => start <= guess.end)];
      const asked = earlier.at(-1);
      return (
        !mayHaveWorked(guess) &&
        message &&
        !message.fault &&
        earlier.length === 1 &&
        isOk(asked) &&
        asked.body.bind === guess.body.bind &&
        [undefined, asked.reply.challengeId].includes(guess.body.challengeId) &&
        guess.end < asked.start + policy.ttl_seconds * 1000 &&
        !calls.some((call) => call.kind === "verify" && call !== guess && !isOk(call) && call.start <= guess.end) &&
        !guesses.some((other) => other !== guess && other.start <= guess.end) &&
        !mayBeBetween(calls, voidsIssued, asked.start, guess)
      );
    }),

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
    calls.some((call) => !mayHaveWorked(call) && !ROUTES[call.kind].refusals.includes(call.outcome)),

  // Each device has a quota of its own, and so has a phone's second factor.
  "a target was sent more than its quota": ({ owner, of, messages }) => {
    const taken = messages.filter((message) => !isDeclined(message));
    const secondFactors = taken.filter(({ context }) => owner && context === PRIVATE).length;
    const devices = of("request").filter((request) => request.body.deviceToken && mayHaveStored(request)).length;
    return Math.max(secondFactors, taken.length - secondFactors - devices) > SENDS_PER_TARGET;
  },

  "wrong codes were compared past the lock": ({ of, messages }) =>
    !of("verify").some((guess) => messageOf(guess, messages)) &&
    of("verify").filter(isWrong).length > LOCK_AFTER_FAILURES,

  "a guess was counted twice": ({ of, challenges }) =>
    challenges.some(({ used, guessIds }) => used > guessIds) || publicGuesses(challenges) > of("verify").length,

  "a guess was compared but not counted": ({ of, challenges, isErased }) =>
    !isErased && publicGuesses(challenges) < comparedOf(of("verify")).length,

  "a proof was refused, though no other call spent it": ({ calls }) =>
    calls.some(
      (use) =>
        use.body.proof &&
        ["AUTH_INVALID_TOKEN", "OTP_ALREADY_USED"].includes(use.outcome) &&
        !calls.some((call) => call.body.proof === use.body.proof && mayHaveStored(call)) &&
        !mayBeBetween(calls, voidsIssued, askedFor(calls, use.body.proof)?.start ?? 0, use),
    ),

  "an account was lost": ({ users, accounts, isErased }) =>
    users.length > 1 || (!isErased && users.some((id) => !accounts.has(id))),

  // Offering one refresh token in two calls ends its session.
  "a session was lost": ({ calls, of }) =>
    [...of("refresh"), ...of("me")]
      .filter((use) => !mayHaveWorked(use))
      .some((use) => {
        const session = sessionOf(use);
        const own = withoutRepeats(of("refresh")).filter((call) => sessionOf(call) === session);
        return (
          !repeats(own.map(({ body }) => body.refreshToken)) &&
          !mayBeBetween(calls, (change) => ends(change, session), issuer(calls, session)?.start ?? 0, use)
        );
      }),

  // An erasure takes the events that are still waiting.
  "an event was lost": ({ of, challenges, users, eventIds, isErased }) =>
    !isErased &&
    [
      ...of("verify")
        .filter(isOk)
        .map(({ reply }) => reply.challengeId),
      ...challenges.filter(({ verified, context }) => verified && context in CONTEXTS).map(({ id }) => id),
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

  "a network or an inbox was sent more than its limit": (records) => {
    const sent = new Map();
    for (const { crowd, messages } of records.filter(({ crowd }) => crowd)) {
      sent.set(crowd.number, (sent.get(crowd.number) ?? 0) + messages.filter((it) => !isDeclined(it)).length);
    }
    return records.some(({ crowd }) => crowd && sent.get(crowd.number) > crowd.most);
  },
};

export const RULES = Object.keys({ ...CONTEXT_RULES, ...TARGET_RULES, ...SHARED_RULES });

/** `stored` has the table's last `items`, its `challenges` and the ids of its `accounts`. */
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
    const users = usersOf(calls);
    const isErased = wasErased(history.of(record.owner ?? target).calls, stored.accounts);
    const targets = isErased
      ? records.filter((it) => it === record || isPhoneOf(it, target)).map((it) => it.target)
      : [];
    const remains = isErased && !record.owner ? remainsOf({ targets, users, calls }, stored.items) : [];
    const challenges = stored.challenges.filter((challenge) => challenge.target === target);
    const inContext = (context) => {
      const [requests, guesses] = ["request", "verify"].map((kind) =>
        of(kind).filter((call) => call.body.context === context),
      );
      const [policy, sent] = [CONTEXTS[context], messages.filter((message) => message.context === context)];
      const accepted = withoutRepeats(guesses.filter(isOk));
      return { target, context, policy, calls, requests, guesses, accepted, messages: sent };
    };
    return [
      ...broken(TARGET_RULES, { ...record, of, users, challenges, accounts: stored.accounts, eventIds, isErased }),
      ...broken(ACCOUNT_RULES, { ...history, ...record, of, remains }),
      ...Object.keys(CONTEXTS).flatMap((context) => broken(CONTEXT_RULES, inContext(context))),
    ].map((rule) => ({ rule, ...record, challenges, remains }));
  });
  return [...ofTargets, ...broken(SHARED_RULES, records).map((rule) => ({ rule }))];
}

const usersOf = (calls) => [...new Set(calls.filter(isOk).flatMap(({ reply }) => reply.user?.id ?? []))];

const isPhoneOf = ({ owner, calls }, address) => owner === address && calls.length > 0;

/** If the call ended in doubt, the table says whether it worked. */
const wasErased = (calls, accounts) =>
  calls.some((call) => call.kind === "erase" && (isOk(call) || (isInDoubt(call) && !accounts.has(usersOf(calls)[0]))));

const broken = (rules, facts) => Object.keys(rules).filter((rule) => rules[rule](facts));
