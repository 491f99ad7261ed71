// The promises about accounts. Each rule is given one person's history, and is true if that breaks it.
import { askedFor, ends, isSurelyBetween, issuer, mayBeBetween, sessionOf, voidsIssued } from "./credentials.mjs";
import { isDeclined, isOk, isSameCall, mayHaveWorked, withoutRepeats } from "./history.mjs";
import {
  APP_ATTEMPTS,
  LOCK_AFTER_FAILURES,
  PASSWORD_TRIES,
  PRIVATE,
  REFRESH_GRACE_MS,
  SENDS_PER_TARGET,
} from "./policy.mjs";

const usedTwice =
  (field) =>
  ({ calls }) => {
    const values = withoutRepeats(calls.filter((call) => isOk(call) && call.body[field])).map(
      ({ body }) => body[field],
    );
    return new Set(values).size < values.length;
  };

function linkedChats({ of, botReplies }) {
  const own = new Set(of("chat").map(({ body }) => body.message.chat.id));
  const told = botReplies.filter(({ chat_id, text }) => own.has(chat_id) && text.includes("now linked"));
  return new Set(told.map(({ chat_id }) => chat_id));
}

const SINGLE_USE = {
  "a proof was spent twice": usedTwice("proof"),
  "a ticket was used twice": usedTwice("ticket"),
  "an app's code was used twice": usedTwice("totp"),
  "a recovery code was used twice": usedTwice("recoveryCode"),
  "an ID token was used twice": usedTwice("idToken"),

  "a replaced refresh token worked after its grace": ({ of }) => {
    const done = of("refresh").filter(isOk);
    const movedOn = (first, use) =>
      done.some((it) => it.body.refreshToken === first.reply.refreshToken && it.end < use.start);
    const isReplay = (first, use) =>
      first.body.refreshToken === use.body.refreshToken &&
      first.end + REFRESH_GRACE_MS < use.start &&
      movedOn(first, use);
    return done.some((use) => done.some((first) => isReplay(first, use)));
  },

  "a Telegram update took effect twice": ({ target, of, messages, events }) => {
    const asks = new Set(of("chat").flatMap(({ body }) => (body.message.text === target ? [body.update_id] : [])));
    const codes = messages.filter((message) => message.context === PRIVATE && !isDeclined(message));
    const passedOn = events.filter(
      ({ type, data }) => type === "telegram.message" && data.text?.endsWith(` ${target}`),
    );
    return (asks.size > 0 && codes.length > asks.size) || new Set(passedOn.map(({ id }) => id)).size > 1;
  },

  "a Telegram link joined two chats": (facts) => linkedChats(facts).size > 1,

  // No story uses what a call gave, or changes credentials, before its last repeat.
  "a repeat with the same key had another outcome": ({ calls }) => {
    const gist = ({ reply }) => reply.refreshToken ?? reply.verifiedAt;
    const keyed = calls.filter((call) => call.key && call.kind !== "request");
    return keyed
      .filter(isOk)
      .some((first) =>
        keyed
          .filter((again) => isSameCall(first, again))
          .some((again) =>
            isOk(again) ? gist(again) !== gist(first) : !mayHaveWorked(again) && again.start >= first.end,
          ),
      );
  },
};

const outlived =
  (field, ...kinds) =>
  ({ calls }) =>
    calls
      .filter((use) => isOk(use) && kinds.includes(use.kind) && use.body[field])
      .some((use) => isSurelyBetween(calls, voidsIssued, issuer(calls, use.body[field]).end, use));

const AFTER_A_CHANGE = {
  // A proof is as old as its code.
  "a code or a proof outlived a change of credentials": ({ calls }) =>
    calls
      .filter((use) => isOk(use) && use.body.proof)
      .some((use) => {
        const asked = askedFor(calls, use.body.proof);
        return asked && isSurelyBetween(calls, voidsIssued, asked.end, use);
      }),
  "a ticket outlived a change of credentials": outlived("ticket", "secondFactor"),
  "a trusted device outlived a change of credentials": outlived("trustedDevice", "login"),

  "a Telegram link outlived a change of credentials": ({ calls, of, botReplies }) => {
    const [link, yes] = [of("linkTelegram").findLast(isOk), of("chat").find(({ body }) => body.message.text === "Yes")];
    return !!link && linkedChats({ of, botReplies }).size > 0 && isSurelyBetween(calls, voidsIssued, link.end, yes);
  },

  "a session outlived a change of credentials": ({ calls }) =>
    calls
      .filter((use) => isOk(use) && sessionOf(use))
      .some((use) => {
        const session = sessionOf(use);
        const begun = issuer(calls, session);
        return begun && isSurelyBetween(calls, (change) => ends(change, session), begun.end, use);
      }),

  "an old password worked": ({ calls, of }) =>
    of("login")
      .filter(isOk)
      .some((use) => {
        const chosen = calls.findLast(({ kind, body }) => kind !== "login" && body.password === use.body.password);
        const replaces = ({ kind }) => kind === "reset" || kind === "setPassword";
        return !chosen || isSurelyBetween(calls, replaces, chosen.end, use);
      }),

  "a removed passkey worked": ({ calls, of }) =>
    of("passkey")
      .filter(isOk)
      .some((use) =>
        isSurelyBetween(calls, ({ kind, id }) => kind === "erase" || id === use.body.credential.id, 0, use),
      ),

  "a second factor was skipped": ({ calls }) =>
    calls
      .filter((use) => ["login", "signIn", "idToken"].includes(use.kind) && isOk(use) && !use.body.trustedDevice)
      .filter(({ reply }) => reply.accessToken)
      .some((use) => isSurelyBetween(calls, ({ kind }) => kind === "confirmApp" || kind === "requirePhone", 0, use)),
};

const deviceOf = ({ body }) => body.deviceToken?.split("~")[0];
const largestGroup = (names) => Math.max(0, ...names.map((name) => names.filter((it) => it === name).length));

const LIMITS = {
  // A device has tries of its own until a reset. A new password, or a sign-in by code, starts the count afresh.
  "more passwords were compared than allowed": ({ calls, of }) => {
    const clearings = calls.filter((it) => ["reset", "setPassword", "signIn"].includes(it.kind) && mayHaveWorked(it));
    const counter = (use) => {
      const issuedAt = deviceOf(use) && issuer(calls, use.body.deviceToken).end;
      const isOwn = issuedAt && !isSurelyBetween(calls, ({ kind }) => kind === "reset", issuedAt, use);
      return `${isOwn ? deviceOf(use) : "stranger"} ${clearings.filter(({ start }) => start <= use.end).length}`;
    };
    return (
      largestGroup(
        of("login")
          .filter((it) => it.outcome === "AUTH_INVALID_CREDENTIALS")
          .map(counter),
      ) > PASSWORD_TRIES
    );
  },

  "more app codes were compared than allowed": ({ of }) => {
    const compared = withoutRepeats(of("secondFactor").filter((it) => isOk(it) || it.outcome === "OTP_INVALID_CODE"));
    return largestGroup(compared.map(({ body }) => body.ticket)) > APP_ATTEMPTS;
  },

  "strangers shut a known device out": ({ calls, of }) =>
    calls.some(
      (use) =>
        deviceOf(use) &&
        use.outcome === "OTP_RATE_LIMIT" &&
        of(use.kind).find((it) => deviceOf(it) === deviceOf(use)) === use &&
        !mayBeBetween(calls, voidsIssued, issuer(calls, use.body.deviceToken).end, use),
    ),
};

/** A limit may hold an owner back, but only one that their story made enough calls to reach. */
function isHeldByLimit({ last }, calls) {
  const before = (...kinds) =>
    calls.filter((it) => kinds.includes(it.kind) && it.end < last.start && it.outcome !== last.outcome);
  if (last.outcome === "OTP_LOCKED") return before("secondFactor", "verify").length >= LOCK_AFTER_FAILURES;
  if (last.outcome !== "OTP_RATE_LIMIT") return false;
  if (last.kind === "login") return before("login").length >= PASSWORD_TRIES;
  return before("request", "register").length >= SENDS_PER_TARGET;
}

const AFTERWARDS = {
  "an erased account left something": ({ remains }) => remains.length > 0,
  "an owner could not sign in after the faults": ({ returns = [], calls }) =>
    returns.some((way) => !way.isIn && !isHeldByLimit(way, calls)),
};

export const ACCOUNT_RULES = { ...SINGLE_USE, ...AFTER_A_CHANGE, ...LIMITS, ...AFTERWARDS };
