// One stretch of the campaign, from an empty table to a checked history.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { check } from "./checker.mjs";
import { client } from "./client.mjs";
import { binary, startFleet } from "./fleet.mjs";
import { History } from "./history.mjs";
import { network, target } from "./people.mjs";
import { settings } from "./policy.mjs";
import { providers } from "./providers.mjs";
import { startProxy } from "./proxy.mjs";
import { seeded } from "./random.mjs";
import { storeFaults } from "./store-faults.mjs";
import { STORIES } from "./stories.mjs";
import { startStream } from "./stream.mjs";
import { startTable } from "./table.mjs";

const TIME_LIMIT_MS = 10 * 60_000;

/**
 * Starts stories until `operations` calls are made, and lets them end. Gives the violations, and counts of outcomes
 * and of faults. `sabotage` changes each DynamoDB call, and `odds` replaces those of the faults on writes.
 */
export async function epoch({
  binaries,
  previous,
  seed,
  operations,
  clients,
  stories = Object.keys(STORIES),
  sabotage,
  odds,
  signal,
}) {
  const [history, outcomes, faults, errors, cleanUp] = [new History(), {}, {}, [], []];
  const count = counter(faults);
  try {
    const folder = await mkdtemp(join(tmpdir(), "campaign-"));
    cleanUp.push(() => rm(folder, { recursive: true }));
    const table = await startTable(binary(binaries, "countersign"));
    cleanUp.push(table.close);
    const send = async (action, input) => {
      const reply = await table.send(action, JSON.stringify(input));
      if (reply.status === 200 && input.TransactItems) stream.committed(input.TransactItems);
      // It would pass for an outage, and hide a broken expression.
      if (reply.status === 400 && reply.body.includes("ValidationException")) errors.push(new Error(reply.body));
      return reply;
    };
    const store = storeFaults({ send, random: seeded(seed, "store"), count, odds });
    const proxy = await startProxy({
      ...providers({ history, random: seeded(seed, "providers"), count }),
      store(action, input, key) {
        sabotage?.(input);
        return store.answer(action, input, fleet.withKey(key));
      },
      onError: (error) => errors.push(error),
    });
    cleanUp.push(proxy.close);
    const OTP_CONFIG = join(folder, "countersign.toml");
    await writeFile(OTP_CONFIG, settings(`${proxy.url}/webhook`));
    const fleet = await startFleet(binaries, { ...table.variables, OTP_CONFIG, AWS_ENDPOINT_URL: proxy.url }, previous);
    cleanUp.push(fleet.close);
    const stream = startStream({ fleet, table, random: seeded(seed, "stream"), count });
    cleanUp.push(stream.close);

    const deadline = Date.now() + TIME_LIMIT_MS;
    const goesOn = () => total(outcomes) < operations && Date.now() < deadline && !errors.length && !signal?.aborted;
    await play({ fleet, history, count: counter(outcomes) }, { seed, clients, stories, goesOn });
    await store.settled();
    await stream.drain();
    await store.settled();
    if (errors.length) throw errors[0];
    const seen = { events: history.events.length };
    for (const { target, messages } of history.targets.values()) {
      counter(seen)(target.includes("@") ? "mails" : "texts", messages.length);
    }
    return { violations: check(history, await lastState(table)), outcomes, faults, seen };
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

function play(world, { seed, clients, stories, goesOn }) {
  let started = 0;
  const playInTurn = async () => {
    while (goesOn()) {
      const number = started++;
      const cast = (role) => client(world, target(number, role), network(number));
      const scene = { person: cast(0), other: () => cast(1), random: seeded(seed, "story", number) };
      await STORIES[stories[number % stories.length]](scene);
    }
  };
  return Promise.all(Array.from({ length: clients }, playInTurn));
}

async function lastState(table) {
  const challenges = (await table.scan("CHALLENGE#")).map((item) => ({
    id: item.id.S,
    target: item.target.M.address.S,
    used: Number(item.guessesUsed.N),
    guessIds: item.guessIds?.SS.length ?? 0,
    verified: "verifiedAt" in item,
  }));
  const accounts = (await table.scan("USER#")).filter(({ sk }) => sk.S === "-").map(({ id }) => id.S);
  return { challenges, accounts: new Set(accounts) };
}
