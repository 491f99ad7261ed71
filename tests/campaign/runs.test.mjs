// The two long runs, in small: one that is resumed, and a roll-out.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { mkdtemp, readFile, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { total } from "./epoch.mjs";
import { rollout } from "./rollout.mjs";

const binaries = join(process.env.CARGO_TARGET_DIR ?? "target", "debug");

test("a run goes on from its state file, and only with its own seed", async (context) => {
  const folder = await mkdtemp(join(tmpdir(), "campaign-"));
  context.after(() => rm(folder, { recursive: true }));
  const [script, state] = [fileURLToPath(new URL("run.mjs", import.meta.url)), join(folder, "state.json")];
  async function run(operations, seed = "1") {
    const flags = Object.entries({ binaries, state, operations, seed, clients: 5 });
    await promisify(execFile)(process.execPath, [script, ...flags.map(([name, value]) => `--${name}=${value}`)]);
    const { parts, counts } = JSON.parse(await readFile(state, "utf8"));
    return { parts, done: total(counts.outcomes) };
  }
  const first = await run(1);
  assert.deepEqual(await run(first.done), first);
  const second = await run(first.done + 1);
  assert.deepEqual([first.parts, second.parts, second.done > first.done], [1, 2, true]);
  await assert.rejects(run(1000, "2"), /is of seed 1/);
});

// CI builds one release, so this tests the harness and the replacing of processes. `make upgrade` has two.
test("replacing every function under load loses nothing", async () => {
  const { violations } = await rollout({ binaries, previous: binaries, seed: 1, operationsAStep: 1, clients: 1 });
  assert.equal(violations.length, 0, JSON.stringify(violations));
});
