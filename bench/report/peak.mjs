// On paper: one verification's measured keys and capacity, multiplied up to the peak rate.

import { PEAK_A_SECOND } from "../assumptions.mjs";
import { busyCountrySeconds, shards, stackThrottle } from "../rig/repository.mjs";
import { sum } from "../statistics.mjs";
import { stepsOf, total } from "./cost.mjs";
import { figure, table } from "./format.mjs";

const PARTITION = { read: 3000, write: 1000 };
const NEW_TABLE_WRITES = 4000;
/** An assumption: the share of all traffic that goes to the busiest range of a million numbers. */
const BUSIEST_RANGE = 0.01;
/** A request reads a range's item for this period and for the last. */
const RANGE_PERIODS = 2;

/** The keys that verifications share, each with the units that one verification puts on its busiest partition. */
function partitions(steps) {
  const sharded = Object.entries(shards).map(([kind, count]) => [kind, `one of ${count} shards`, 1 / count, 1 / count]);
  // A process is always in a request, and reads a busy country once in so many seconds.
  const requestSeconds = steps[0].ms / 1000;
  // Each has the share of that kind's reads, and of its writes, that falls on one partition.
  const kinds = [
    ...sharded,
    ["PREFIX", `a range with ${BUSIEST_RANGE * 100}% of the traffic`, BUSIEST_RANGE / RANGE_PERIODS, BUSIEST_RANGE],
    ["GUARD#country", "with all the traffic", requestSeconds / busyCountrySeconds, 1],
  ];
  return kinds.map(([kind, which, readShare, writeShare]) => {
    const own = (step) => step.touches.filter(({ key }) => key.startsWith(`${kind}#`));
    const units = (name) => total(steps, (step) => sum(own(step).map((touch) => touch[name])));
    const [read, write] = [units("read") * readShare, units("write") * writeShare];
    // Reads and writes draw on one allowance.
    return { label: `\`${kind}\`, ${which}`, read, write, rate: 1 / (read / PARTITION.read + write / PARTITION.write) };
  });
}

export function peakTables({ busy }) {
  const steps = stepsOf(busy);
  const all = (value) => total(steps, value);
  const hot = partitions(steps).sort((a, b) => a.rate - b.rate);
  const quotas = [
    ["SNS, text messages a second", 20, 1],
    ["DynamoDB, write units a second for a table", 40_000, all((step) => step.write)],
    ["DynamoDB, read units a second for a table", 40_000, all((step) => step.read)],
    ["API Gateway, requests a second", 10_000, all((step) => step.api)],
    ["Lambda, invocations a second", 10_000, all((step) => step.invocations)],
    ["Lambda, concurrent executions", 1000, all((step) => step.ms / 1000)],
  ]
    .map(([label, limit, each]) => ({ label, limit, each, rate: limit / each }))
    .sort((a, b) => a.rate - b.rate);
  const [atPeak, fullAt] = [`at ${figure(PEAK_A_SECOND)} a second`, "Full at, verifications a second"];
  return [
    table(
      [
        "Partition",
        `Read units ${atPeak} (of ${figure(PARTITION.read)})`,
        `Write units (of ${figure(PARTITION.write)})`,
        fullAt,
      ],
      hot.map(({ label, read, write, rate }) => [
        label,
        ...[read * PEAK_A_SECOND, write * PEAK_A_SECOND, rate].map(figure),
      ]),
    ),
    table(
      ["Quota", "Default", `Needed ${atPeak}`, fullAt],
      quotas.map(({ label, limit, each, rate }) => [label, ...[limit, each * PEAK_A_SECOND, rate].map(figure)]),
    ),
    `- The hottest partition is ${hot[0].label}. It is full at ${figure(hot[0].rate)} verifications a second.
- The first quota met is "${quotas[0].label}", at ${figure(quotas[0].rate)}. The next is "${quotas[1].label}", at ${figure(quotas[1].rate)}.
- A new on-demand table starts at ${figure(NEW_TABLE_WRITES)} write units a second, or ${figure(NEW_TABLE_WRITES / all((step) => step.write))} verifications, and grows with use. Raise its warm throughput before a launch.
- The stack's own \`RequestsPerSecond\` is ${figure(stackThrottle)} for each route unless it is raised.`,
  ].join("\n\n");
}
