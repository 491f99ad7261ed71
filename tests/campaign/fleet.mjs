// Several processes of each function. A call waits for a free one, as it would under reserved concurrency.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { lambda } from "../peers/lambda.mjs";

const PROCESSES = { "otp-request": 4, "otp-verify": 6, auth: 2, "otp-worker": 4 };
// Lambda's time-out, so that no call waits for ever.
const TIMEOUT_MS = 30_000;

/** In Cargo's layout or cargo-lambda's. */
export function binary(folder, name) {
  const path = [join(folder, name, "bootstrap"), join(folder, name)].find(existsSync);
  if (!path) throw new Error(`${name} is not in ${folder}: build it, or pass --binaries`);
  return path;
}

/** With `previous`, every other process runs that release, as while one is rolled out. */
export async function startFleet(folder, variables, previous = folder) {
  const [byKey, pools] = [new Map(), {}];
  const paths = Object.keys(PROCESSES).map((name) => [name, [binary(folder, name), binary(previous, name)]]);
  for (const [name, releases] of paths) {
    pools[name] = { free: [], waiting: [] };
    for (let place = 0; place < PROCESSES[name]; place++) {
      const key = `dummy-${name}-${place}`;
      byKey.set(key, await lambda([releases[place % 2]], { ...variables, AWS_ACCESS_KEY_ID: key }));
      pools[name].free.push(byKey.get(key));
    }
  }
  return {
    withKey: (key) => byKey.get(key),
    /** `start` leaves out the wait for a process. There is no `result` if the process died. */
    async invoke(name, event) {
      const { free, waiting } = pools[name];
      const runner = free.shift() ?? (await new Promise((resolve) => waiting.push(resolve)));
      const [start, timer] = [Date.now(), setTimeout(() => runner.kill(), TIMEOUT_MS)];
      const result = await runner.invoke(event);
      const end = Date.now();
      clearTimeout(timer);
      if (waiting.length) waiting.shift()(runner);
      else free.push(runner);
      return { start, end, result };
    },
    close: () => Promise.all([...byKey.values()].map((runner) => runner.close())),
  };
}
