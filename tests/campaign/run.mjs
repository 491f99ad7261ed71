// The fault campaign: node tests/campaign/run.mjs [--operations N] [--seed S] [--binaries DIR] [--previous DIR]
import { join } from "node:path";
import { parseArgs } from "node:util";
import { counter, epoch, total } from "./epoch.mjs";

// The embedded DynamoDB keeps every transaction's token in memory, so each epoch has a fresh one.
const EPOCH_OPERATIONS = 5000;
const CLIENTS = 40;
const VIOLATIONS_SHOWN = 5;

const { values } = parseArgs({
  options: {
    operations: { type: "string", default: "100000" },
    previous: { type: "string" },
    seed: { type: "string", default: "1" },
    binaries: { type: "string", default: join(process.env.CARGO_TARGET_DIR ?? "target", "debug") },
  },
});
const [wanted, started] = [Number(values.operations), Date.now()];
if (!Number.isSafeInteger(wanted) || wanted < 1) throw new Error("--operations must be a whole number above 0");

// A run that is told to stop still checks what it did.
const stop = new AbortController();
process.once("SIGTERM", () => stop.abort());

const totals = { outcomes: {}, faults: {}, seen: {} };
let violations = 0;
for (let number = 1; total(totals.outcomes) < wanted && !stop.signal.aborted; number++) {
  const operations = Math.min(EPOCH_OPERATIONS, wanted - total(totals.outcomes));
  const seed = `${values.seed}/${number}`;
  const { binaries, previous } = values;
  const result = await epoch({ binaries, previous, seed, operations, clients: CLIENTS, signal: stop.signal });
  for (const [group, counts] of Object.entries(totals)) {
    for (const [name, count] of Object.entries(result[group])) counter(counts)(name, count);
  }
  for (const violation of result.violations.slice(0, VIOLATIONS_SHOWN)) console.log(JSON.stringify(violation));
  violations += result.violations.length;
  // A service that refuses everything breaks no rule.
  if (!result.outcomes["verify ok"]) throw new Error(`no code was accepted: ${JSON.stringify(result.outcomes)}`);
  const [done, faults, seconds] = [total(totals.outcomes), total(totals.faults), (Date.now() - started) / 1000];
  console.log(`epoch ${number}: ${done} operations, ${faults} faults, ${violations} violations, ${seconds} s`);
}
for (const [group, counts] of Object.entries(totals)) {
  console.log(`\n${group}`);
  for (const name of Object.keys(counts).sort()) console.log(`${`${counts[name]}`.padStart(8)}  ${name}`);
}
console.log(`\nseed ${values.seed}: ${violations} violations in ${total(totals.outcomes)} operations`);
process.exitCode = violations || total(totals.outcomes) < wanted ? 1 : 0;
