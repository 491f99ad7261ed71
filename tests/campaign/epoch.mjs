// One stretch of the campaign, from an empty table to a checked history.
import { setTimeout as sleep } from "node:timers/promises";
import { ACCOUNT_STORIES } from "./account-stories.mjs";
import { check } from "./checker.mjs";
import { client } from "./client.mjs";
import { comeBack } from "./comeback.mjs";
import { CROWD_STORIES } from "./crowd-stories.mjs";
import { Owner, untilGivenUp } from "./owner.mjs";
import { chatId, crowdsNetwork, network, ownersTargets, target } from "./people.mjs";
import { COOLDOWN_SECONDS } from "./policy.mjs";
import { seeded } from "./random.mjs";
import { STORIES, together } from "./stories.mjs";
import { startWorld } from "./world.mjs";

const TIME_LIMIT_MS = 10 * 60_000;
// After failing to fetch an identity provider's keys, `auth` does not try again for this long.
const KEYS_PAUSE_MS = 5000;

export const ALL_STORIES = { ...STORIES, ...ACCOUNT_STORIES, ...CROWD_STORIES };
/** Those that the release before this one can play too. */
export const EARLIER_STORIES = [...Object.keys(STORIES), "resetsPassword", "registersInChat"];

/**
 * Starts stories until `operations` calls are made, and lets them end. Then the faults stop, and the owners come back.
 * Gives the violations, and counts of outcomes and of faults. `sabotage` changes each DynamoDB call, and `odds`
 * replaces those of the store's faults. With `direct`, stories are started for as long as that runs.
 */
export async function epoch({ operations, clients, stories, direct, signal, ...setUp }) {
  const [outcomes, faults, seen, cleanUp, owners] = [{}, {}, {}, [], []];
  const names = stories ?? (setUp.previous ? EARLIER_STORIES : Object.keys(ALL_STORIES));
  try {
    const world = await startWorld({ ...setUp, count: counter(faults) }, cleanUp);
    const { history, errors, store, stream } = world;
    let [count, started, isOver] = [counter(outcomes), 0, false];
    const stage = { ...world, count: (name) => count(name) };
    const tell = (story) => {
      const number = started++;
      return untilGivenUp(() => story(scene(stage, number, seeded(setUp.seed, "story", number), owners)));
    };
    const deadline = Date.now() + TIME_LIMIT_MS;
    const goesOn = () =>
      !isOver && total(outcomes) < operations && Date.now() < deadline && !errors.length && !signal?.aborted;
    let turn = 0;
    const playInTurn = async () => {
      while (goesOn()) await tell(ALL_STORIES[names[turn++ % names.length]]);
    };
    const directed = direct?.({ fleet: world.fleet, tell, goesOn, done: () => total(outcomes) }).finally(() => {
      isOver = true;
    });
    await Promise.all([directed, together(clients, playInTurn)]);
    await store.settled();
    await stream.drain();

    await world.stopFaults();
    count = () => counter(seen)("calls after the faults");
    const waiting = owners.filter((owner) => !owner.isLeaving);
    if (waiting.length) await sleep(faults.keysThrottled ? KEYS_PAUSE_MS : COOLDOWN_SECONDS * 1000);
    // Few at a time, since a busy machine's time-outs would be faults too.
    await together(4, async () => {
      for (let owner = waiting.pop(); owner; owner = waiting.pop()) await comeBack(owner);
    });
    await stream.drain();
    if (errors.length) throw errors[0];
    tally(history, counter(seen));
    return { violations: check(history, await lastState(world.table)), outcomes, faults, seen };
  } finally {
    for (const step of cleanUp.reverse()) await step();
  }
}

export const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

export const counter =
  (counts) =>
  (name, more = 1) => {
    counts[name] = (counts[name] ?? 0) + more;
  };

/** A story's people. One who is never asked for is not made. */
function scene(world, number, random, owners) {
  const cast = (to) => client(world, to, network(number));
  let owner;
  return {
    random,
    number,
    /** For a crowd, which has a network to itself so that it turns no other story's people away. */
    cast: (to) => client(world, to, crowdsNetwork(number)),
    person: cast(target(number, 0)),
    other: () => cast(target(number, 1)),
    get owner() {
      if (owner) return owner;
      const { email, phone } = ownersTargets(number);
      owner = new Owner(cast({ email }), cast({ phone }), chatId(number));
      world.history.of(phone).owner = email;
      owners.push(owner);
      return owner;
    },
  };
}

function tally(history, count) {
  count("events", history.events.length);
  count("bot replies", history.botReplies.length);
  for (const { target, messages, returns = [] } of history.targets.values()) {
    count(target.includes("@") ? "mails" : "texts", messages.length);
    for (const { way, isIn, last } of returns) count(`came back by ${way}: ${isIn ? "ok" : last.outcome}`);
  }
}

async function lastState(table) {
  const items = await table.scan("");
  const under = (prefix) => items.filter(({ pk, sk }) => pk.S.startsWith(prefix) && sk.S === "-");
  const challenges = under("CHALLENGE#").map((item) => ({
    id: item.id.S,
    target: item.target.M.address.S,
    context: item.context.S,
    used: Number(item.guessesUsed.N),
    // A resend forgets the ids of older guesses, so only the calls can then show one that was counted twice.
    guessIds: item.earlierGuessIds ? Number(item.guessesUsed.N) : (item.guessIds?.SS.length ?? 0),
    verified: "verifiedAt" in item,
  }));
  return { items, challenges, accounts: new Set(under("USER#").map(({ id }) => id.S)) };
}
