// Several processes of each function. A call waits for a free one, as it would under reserved concurrency.
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { lambda } from "../peers/lambda.mjs";

const PROCESSES = { "otp-request": 4, "otp-verify": 6, auth: 6, hooks: 2, "otp-worker": 4 };
export const FUNCTIONS = Object.keys(PROCESSES);
// Lambda's time-out, so that no call waits for ever.
const TIMEOUT_MS = 30_000;

/** In Cargo's layout or cargo-lambda's. */
export function binary(folder, name) {
  const path = [resolve(folder, name, "bootstrap"), resolve(folder, name)].find(existsSync);
  if (!path) throw new Error(`${name} is not in ${folder}: build it, or pass --binaries`);
  return path;
}

/** With `previous`, every other process runs that release, as while one is rolled out. */
export async function startFleet(folder, variables, { previous = folder, processes }) {
  const [byKey, pools] = [new Map(), {}];
  async function start(name, path) {
    const key = `dummy-${name}-${byKey.size}`;
    byKey.set(key, await lambda([path], { ...variables, AWS_ACCESS_KEY_ID: key }));
    return byKey.get(key);
  }
  function give(pool, runner) {
    if (pool.waiting.length) pool.waiting.shift()(runner);
    else pool.free.push(runner);
  }
  const paths = FUNCTIONS.map((name) => [name, [binary(folder, name), binary(previous, name)]]);
  for (const [name, releases] of paths) {
    pools[name] = { free: [], waiting: [], current: [] };
    for (let place = 0; place < (processes?.[name] ?? PROCESSES[name]); place++)
      pools[name].current.push(await start(name, releases[place % 2]));
    pools[name].free = [...pools[name].current];
  }
  return {
    withKey: (key) => byKey.get(key),
    /** `start` leaves out the wait for a process. There is no `result` if the process died. */
    async invoke(name, event, { isUrgent } = {}) {
      const pool = pools[name];
      const runner =
        pool.free.shift() ?? (await new Promise((resolve) => pool.waiting[isUrgent ? "unshift" : "push"](resolve)));
      const [start, timer] = [Date.now(), setTimeout(() => runner.kill(), TIMEOUT_MS)];
      const result = await runner.invoke(event);
      const end = Date.now();
      clearTimeout(timer);
      if (pool.current.includes(runner)) give(pool, runner);
      else await runner.kill();
      return { start, end, result };
    },
    /** As on Lambda, new calls go to the release in `from`, and those in flight end on the one that they began on. */
    async replace(name, from) {
      const [pool, fresh] = [pools[name], []];
      while (fresh.length < PROCESSES[name]) fresh.push(await start(name, binary(from, name)));
      const idle = pool.free.splice(0);
      pool.current = fresh;
      for (const runner of fresh) give(pool, runner);
      await Promise.all(idle.map((runner) => runner.kill()));
    },
    close: () => Promise.all([...byKey.values()].map((runner) => runner.close())),
  };
}
