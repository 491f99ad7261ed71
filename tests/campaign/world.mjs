// The table, the proxy, the functions and the stream, wired together.
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { binary, startFleet } from "./fleet.mjs";
import { History } from "./history.mjs";
import { settings } from "./policy.mjs";
import { providers } from "./providers.mjs";
import { startProxy } from "./proxy.mjs";
import { seeded } from "./random.mjs";
import { storeFaults } from "./store-faults.mjs";
import { startStream } from "./stream.mjs";
import { startTable } from "./table.mjs";

/** Adds what must be undone to `cleanUp`, even if it fails half-way. `count` is told of each fault. */
export async function startWorld(setUp, cleanUp) {
  const { binaries, previous, processes, moreLimits, seed, sabotage, odds, transactionMs, count } = setUp;
  const [history, errors] = [new History(), []];
  let isCalm = false;
  const faultSource = (name) => {
    const random = seeded(seed, name);
    const draw = (odds) => (isCalm ? undefined : random.draw(odds));
    return { ...random, draw, chance: (odds) => !isCalm && random.chance(odds) };
  };
  const folder = await mkdtemp(join(tmpdir(), "campaign-"));
  cleanUp.push(() => rm(folder, { recursive: true }));
  const table = await startTable(binary(binaries, "countersign"), folder);
  cleanUp.push(table.close);
  const send = async (action, input) => {
    const reply = await table.send(action, JSON.stringify(input));
    if (reply.status === 200) stream.committed(input.TransactItems ?? [{ Put: input }]);
    // It would pass for an outage, and hide a broken expression.
    if (reply.status === 400 && reply.body.includes("ValidationException")) errors.push(new Error(reply.body));
    return reply;
  };
  const store = storeFaults({ send, random: faultSource("store"), count, odds, transactionMs });
  const proxy = await startProxy({
    ...providers({ history, random: faultSource("providers"), count }),
    store(action, input, key) {
      sabotage?.(input);
      return store.answer(action, input, fleet.withKey(key));
    },
    onError: (error) => errors.push(error),
  });
  cleanUp.push(proxy.close);
  const variables = {
    ...table.variables,
    OTP_CONFIG: join(folder, "countersign.toml"),
    OTP_TELEGRAM_URL: `${proxy.url}/telegram`,
    AWS_ENDPOINT_URL: proxy.url,
  };
  await writeFile(variables.OTP_CONFIG, settings(proxy.url, { withNewKeys: !previous, moreLimits }));
  const fleet = await startFleet(binaries, variables, { previous, processes });
  cleanUp.push(fleet.close);
  const stream = startStream({ fleet, table, random: faultSource("stream"), count });
  cleanUp.push(stream.close);
  const stopFaults = () => {
    isCalm = true;
    return store.settled();
  };
  return { history, errors, table, store, fleet, stream, variables, stopFaults };
}
