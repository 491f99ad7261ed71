// The fault campaign. Its flags are in docs/faults.md.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { epoch, total } from "./epoch.mjs";
import { addPart, loadProgress, saveProgress } from "./progress.mjs";
import { printCounts, printViolations } from "./report.mjs";

const { values } = parseArgs({
  options: {
    operations: { type: "string", default: "100000" },
    // A part's whole history is held in memory until it is checked.
    part: { type: "string", default: "5000" },
    clients: { type: "string", default: "40" },
    state: { type: "string" },
    previous: { type: "string" },
    seed: { type: "string", default: "1" },
    binaries: { type: "string", default: join(process.env.CARGO_TARGET_DIR ?? "target", "debug") },
  },
});
const [wanted, part, clients] = ["operations", "part", "clients"].map((name) => {
  const number = Number(values[name]);
  if (!Number.isSafeInteger(number) || number < 1) throw new Error(`--${name} must be a whole number above 0`);
  return number;
});
const { binaries, previous, seed, state } = values;

// A run that is told to stop still checks what it did.
const stop = new AbortController();
process.once("SIGTERM", () => stop.abort());

const progress = await loadProgress(state, seed);
const done = () => total(progress.counts.outcomes);
while (done() < wanted && !stop.signal.aborted) {
  const [operations, started] = [Math.min(part, wanted - done()), Date.now()];
  const run = { binaries, previous, seed: `${seed}/${progress.parts + 1}`, operations, clients, signal: stop.signal };
  const result = await epoch(run);
  printViolations(result.violations);
  // A service that refuses everything breaks no rule. A part that is cut short may end before its first guess.
  if (!result.outcomes["verify ok"] && !stop.signal.aborted && total(result.outcomes) >= part) {
    throw new Error(`no code was accepted: ${JSON.stringify(result.outcomes)}`);
  }
  addPart(progress, result, (Date.now() - started) / 1000);
  await saveProgress(state, progress);
  const { parts, counts, violations, seconds } = progress;
  console.log(
    `part ${parts}: ${done()} operations, ${total(counts.faults)} faults, ${total(violations)} violations, ${seconds} s`,
  );
}
printCounts({ ...progress.counts, violations: progress.violations });
console.log(`\nseed ${seed}: ${total(progress.violations)} violations in ${done()} operations`);
process.exitCode = total(progress.violations) || done() < wanted || !progress.counts.outcomes["verify ok"] ? 1 : 0;
