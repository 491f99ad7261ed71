// Every rule of the checker objects to a sound history once it is spoiled in that rule's way.
import assert from "node:assert/strict";
import { test } from "node:test";
import { check, RULES } from "./checker.mjs";
import { History } from "./history.mjs";
import { BUDGET, SENDS_PER_TARGET } from "./policy.mjs";

const TARGET = "ann@example.com";

/** Ann asks for a code, signs in with it and refreshes. */
function sound() {
  const history = new History();
  const { calls, messages } = history.of(TARGET);
  const proof = `.${btoa(JSON.stringify({ sub: TARGET, aud: "otp:login", jti: "c" }))}.`;
  const call = (kind, start, body, reply) => ({ kind, start, end: start + 10, body, reply, outcome: "ok" });
  const request = call("request", 0, { context: "login" }, { challengeId: "c" });
  const guess = call("verify", 5000, { context: "login", code: "123456" }, { challengeId: "c", proof });
  const signIn = call("signIn", 6000, { proof }, { user: { id: "u" } });
  const refresh = call("refresh", 7000, { refreshToken: "session.secret" }, { user: { id: "u" } });
  const message = { at: 5, code: "123456", context: "login" };
  const challenge = { id: "c", target: TARGET, context: "login", used: 1, guessIds: 1, verified: true };
  calls.push(request, guess, signIn, refresh);
  messages.push(message);
  history.events.push(
    { id: "1", type: "challenge.verified", data: { challengeId: "c" } },
    { id: "2", type: "user.created", data: { user: { id: "u" } } },
  );
  const stored = { challenges: [challenge], accounts: new Set(["u"]) };
  const broken = () => check(history, stored).map(({ rule }) => rule);
  const wrong = { ...guess, outcome: "OTP_INVALID_CODE", body: { context: "login", code: "000000" } };
  return { ...history, ...stored, calls, messages, request, guess, wrong, signIn, refresh, message, challenge, broken };
}

const copies = (times, call) => Array.from({ length: times }, () => ({ ...call }));
const set = Object.assign;
const SPOILERS = {
  "a code was accepted twice": (h) => h.calls.push({ ...h.guess }),
  "a code was accepted for another purpose": (h) => set(h.message, { bind: "pay Bob" }),
  "a code was accepted late": (h) => set(h.guess, { start: 120_006, end: 120_016 }),
  "a code was accepted after a resend replaced it": (h) => h.calls.push({ ...h.request, start: 2000, end: 2010 }),
  "more guesses were compared than allowed": (h) => h.calls.push(...copies(3, h.wrong)),
  "a code was called used, though no other call used it": (h) => set(h.guess, { outcome: "OTP_ALREADY_USED" }),
  "more was sent than was asked for": (h) => h.messages.push(h.message),
  "a repeated idempotency key sent again": (h) =>
    h.calls.push(set(h.request, { key: "k" })) && h.messages.push(h.message),
  "a request was granted within the cooldown": (h) => h.calls.push({ ...h.request, start: 900, end: 910 }),
  "a reply was outside the contract": (h) => h.calls.push({ ...h.wrong, outcome: "unreadable" }),
  "a target was sent more than its quota": (h) => h.messages.push(...Array(SENDS_PER_TARGET).fill(h.message)),
  "wrong codes were compared past the lock": (h) => h.calls.splice(1, 3, ...Array(9).fill(h.wrong)),
  "a guess was counted twice": (h) => set(h.challenge, { used: 2, guessIds: 2 }),
  "a guess was compared but not counted": (h) => h.calls.push(h.wrong),
  "an open code was lost": (h) => set(h.guess, { outcome: "OTP_NOT_FOUND" }),
  "a proof was refused, though no other call spent it": (h) => set(h.signIn, { outcome: "AUTH_INVALID_TOKEN" }),
  "an account was lost": (h) => h.accounts.clear(),
  "a session was lost": (h) => set(h.refresh, { outcome: "AUTH_INVALID_TOKEN" }),
  "an event was lost": (h) => h.events.pop(),
  "an event was false, or came under two ids": (h) => h.events.push({ ...h.events[0], id: "3" }),
  "a network or an inbox was sent more than its limit": (h) =>
    set(h.targets.get(TARGET), { crowd: { number: 1, most: 0 } }),
  "a country was sent more than its budget": (h) => {
    for (let person = 0; person <= BUDGET.perDay; person++) {
      const target = `${BUDGET.callingCode}${person}`;
      h.targets.set(target, { target, calls: [h.request], messages: [h.message] });
    }
  },
};

test("a sound history breaks no rule", () => assert.deepEqual(sound().broken(), []));

for (const rule of RULES) {
  test(`the checker sees that ${rule}`, () => {
    const history = sound();
    SPOILERS[rule](history);
    assert.ok(history.broken().includes(rule));
  });
}
