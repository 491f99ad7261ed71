// Each rule about accounts objects when the real binaries' writes are broken in its way.
import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, test } from "node:test";
import { ACCOUNT_RULES } from "./account-rules.mjs";
import { ACCOUNT_SABOTAGE } from "./account-sabotage.mjs";
import { epoch } from "./epoch.mjs";
import { NO_DOUBT } from "./store-faults.mjs";

const binaries = join(process.env.CARGO_TARGET_DIR ?? "target", "debug");
const ROUNDS = 6;

/** For each sabotage, the rules that must object, and a story in which each can. */
const BROKEN = {
  unspentProofs: { "a proof was spent twice": "redeemsProofs" },
  unmarkedUses: { "a ticket was used twice": "usesPasskeys", "an ID token was used twice": "usesIdTokens" },
  unstruckCodes: { "an app's code was used twice": "usesApp", "a recovery code was used twice": "usesRecoveryCodes" },
  unusedRefreshTokens: { "a replaced refresh token worked after its grace": "losesRefreshToken" },
  unseenUpdates: { "a Telegram update took effect twice": "registersInChat" },
  lastingLinks: { "a Telegram link joined two chats": "linksChat" },
  forgottenKeys: { "a repeat with the same key had another outcome": "usesPasskeys" },
  noVoiding: {
    "a code or a proof outlived a change of credentials": "changesCredentials",
    "a ticket outlived a change of credentials": "usesPhoneAsSecondFactor",
    "a trusted device outlived a change of credentials": "usesPhoneAsSecondFactor",
    "a session outlived a change of credentials": "resetsPassword",
  },
  keptLinks: { "a Telegram link outlived a change of credentials": "linksChatLate" },
  keptPasswords: { "an old password worked": "resetsPassword" },
  keptPasskeys: { "a removed passkey worked": "usesPasskeys" },
  lostApps: { "a second factor was skipped": "guessesAppCodes" },
  uncountedPasswords: { "more passwords were compared than allowed": "isBesieged" },
  uncountedAppCodes: { "more app codes were compared than allowed": "guessesAppCodes" },
  distrustedDevices: { "strangers shut a known device out": "isBesieged" },
  keptSessions: { "an erased account left something": "erasesAccount" },
  lostPasskeys: { "an owner could not sign in after the faults": "usesPasskeys" },
  lostSessions: { "a session was lost": "signsIn" },
  lostCodes: { "an open code was lost": "signsIn" },
};

test("every rule about accounts has a sabotage", () => {
  const covered = Object.values(BROKEN).flatMap(Object.keys);
  assert.deepEqual(
    Object.keys(ACCOUNT_RULES).filter((rule) => !covered.includes(rule)),
    [],
  );
});

// Most of a round is spent waiting.
describe("a sabotage is noticed", { concurrency: 3 }, () => {
  for (const [name, rules] of Object.entries(BROKEN)) {
    test(`${name}: ${Object.keys(rules).join("; ")}`, async () => {
      let missed = Object.keys(rules);
      // A fault can end a story before it gets that far.
      for (let seed = 0; seed < ROUNDS && missed.length; seed++) {
        const stories = [...new Set(missed.map((rule) => rules[rule]))];
        const run = { binaries, seed, stories, operations: 1, clients: stories.length, odds: NO_DOUBT };
        const { violations } = await epoch({ ...run, sabotage: ACCOUNT_SABOTAGE[name] });
        missed = missed.filter((rule) => !violations.some((violation) => violation.rule === rule));
      }
      assert.deepEqual(missed, []);
    });
  }
});
