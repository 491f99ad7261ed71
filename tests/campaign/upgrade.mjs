// An upgrade under load: node tests/campaign/upgrade.mjs --previous DIR --binaries DIR [--step N] [--seed S]
import { parseArgs } from "node:util";
import { total } from "./epoch.mjs";
import { printCounts, printViolations } from "./report.mjs";
import { rollout } from "./rollout.mjs";

const CLIENTS = 10;

const { values } = parseArgs({
  options: {
    previous: { type: "string" },
    binaries: { type: "string" },
    step: { type: "string", default: "200" },
    seed: { type: "string", default: "1" },
  },
});
const [{ previous, binaries, seed }, operationsAStep] = [values, Number(values.step)];
if (!previous || !binaries) throw new Error("--previous and --binaries name the two releases' folders");
if (!Number.isSafeInteger(operationsAStep) || operationsAStep < 1)
  throw new Error("--step must be a whole number above 0");

const onStep = ({ name, from }, done) => console.log(`after ${done} operations, ${name} runs from ${from}`);
const { violations, ...counts } = await rollout({
  previous,
  binaries,
  seed,
  operationsAStep,
  clients: CLIENTS,
  onStep,
});
printViolations(violations);
printCounts(counts);
console.log(`\nseed ${seed}: ${violations.length} violations in ${total(counts.outcomes)} operations`);
process.exitCode = violations.length ? 1 : 0;
