// A short campaign, and proof that its checker can fail.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { ALL_STORIES, epoch } from "./epoch.mjs";
import { SABOTAGE } from "./sabotage.mjs";
import { NO_DOUBT } from "./store-faults.mjs";

const binaries = join(process.env.CARGO_TARGET_DIR ?? "target", "debug");
const ROUNDS = 12;
const LOSSY = { ...NO_DOUBT, lostReply: 0.4 };

test("a short campaign breaks no rule", async () => {
  // More than one sign-in, because a fault can end any story early.
  const stories = ["signsIn", "signsIn", "signsIn", ...Object.keys(ALL_STORIES)];
  const run = { binaries, seed: "short", operations: 120, clients: stories.length, stories };
  const { violations, outcomes, faults, seen } = await epoch(run);
  assert.equal(violations.length, 0, JSON.stringify(violations));
  for (const name of ["verify ok", "verify OTP_INVALID_CODE", "signIn ok"]) assert.ok(outcomes[name], name);
  assert.ok(faults.lostReply || faults.conflict);
  assert.ok(seen.mails && seen.texts);
});

test("erasures break no rule", async () => {
  const { violations, outcomes } = await epoch({
    binaries,
    seed: "short",
    operations: 100,
    clients: 8,
    stories: ["erasesAccount"],
  });
  assert.deepEqual(
    violations.map(({ rule }) => rule),
    [],
  );
  assert.ok(outcomes["erase ok"]);
});

for (const [what, sabotage, story, odds, rule] of [
  ["invariant 1", "unlimitedGuesses", "guessesInBursts", NO_DOUBT, "more guesses were compared than allowed"],
  ["invariant 2", "reusableCodes", "submitsInParallel", NO_DOUBT, "a code was accepted twice"],
  ["invariant 6, for guesses", "forgottenGuessIds", "mistypes", LOSSY, "a guess was counted twice"],
  [
    "invariant 6, for transactions",
    "forgottenTokens",
    "signsIn",
    LOSSY,
    "a code was called used, though no other call used it",
  ],
  ["invariant 7", "droppedEvents", "signsIn", NO_DOUBT, "an event was lost"],
  ["consistent reads", "looseReads", "signsIn", NO_DOUBT, "a proof was refused, though no other call spent it"],
]) {
  test(`breaking ${what} is noticed: ${rule}`, async () => {
    const run = { binaries, operations: 12, clients: 3, stories: [story], sabotage: SABOTAGE[sabotage], odds };
    // The seed does not fix how processes interleave, so a round can miss the race.
    for (let seed = 0; seed < ROUNDS; seed++) {
      if ((await epoch({ ...run, seed })).violations.some((violation) => violation.rule === rule)) return;
    }
    assert.fail(`not in ${ROUNDS} rounds`);
  });
}
