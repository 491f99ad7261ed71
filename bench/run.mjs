// Measures the release binaries and rewrites the figures in docs/performance.md, which explains the method.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { OURS } from "./assumptions.mjs";
import { capacity } from "./measure/capacity.mjs";
import { growth } from "./measure/growth.mjs";
import { latency } from "./measure/latency.mjs";
import { profile } from "./measure/profile.mjs";
import { speed } from "./measure/speed.mjs";
import { subjects } from "./measure/subjects.mjs";
import { sustained } from "./measure/sustained.mjs";
import { chart } from "./report/chart.mjs";
import { capacityTable, costTable, growthTable } from "./report/cost.mjs";
import { writePage } from "./report/page.mjs";
import { peakTables } from "./report/peak.mjs";
import { profileTable } from "./report/profile.mjs";
import { comparison, latencyTable, machine, phaseTable, sustainedTable } from "./report/speed.mjs";
import { createRig } from "./rig/index.mjs";
import { root } from "./rig/repository.mjs";

const { values: options } = parseArgs({
  options: {
    binaries: { type: "string", multiple: true, default: [join(root, "target/lambda")] },
    rounds: { type: "string", default: "15" },
    calls: { type: "string", default: "30" },
    profile: { type: "boolean" },
    "dry-run": { type: "boolean" },
  },
});
const size = { rounds: Number(options.rounds), calls: Number(options.calls) };
for (const [name, value] of Object.entries(size)) {
  if (!Number.isInteger(value) || value < 1) throw new Error(`--${name} must be a whole number above 0`);
}
// The exit handlers end the child processes, and a signal alone would skip them.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

const rig = await createRig(options.binaries);
const compared = await subjects(rig);

if (options.profile) {
  const profiles = {};
  for (const subject of compared.filter(({ name }) => OURS.includes(name))) {
    for (const [when, totals] of Object.entries(await profile(rig, subject, size))) {
      profiles[`${subject.name}, ${when}`] = totals;
    }
  }
  const parts = profileTable(profiles);
  console.log(parts);
  if (!options["dry-run"]) writePage({ profile: parts });
} else {
  const sections = {};
  const report = (more) => {
    Object.assign(sections, more);
    console.log(`${Object.values(more).join("\n\n")}\n`);
  };
  const { samples, floor } = await speed(rig, compared, size);
  report({
    machine: machine(size, rig.rootCount, floor),
    speed: comparison(samples, size),
    phases: phaseTable(samples),
  });
  report({ latency: latencyTable(await latency(rig, size)) });
  const flows = await capacity(rig);
  report({ capacity: capacityTable(flows), cost: costTable(flows), peak: peakTables(flows) });
  report({ growth: growthTable(await growth(rig)) });
  report({ sustained: sustainedTable(await sustained(rig)) });
  if (!options["dry-run"]) writePage(sections, chart(samples));
}
process.exit();
