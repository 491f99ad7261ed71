// Consumed capacity, what it costs, and whether it grows.
import { memoryMiB } from "../rig/repository.mjs";
import { sum } from "../statistics.mjs";
import { figure, table } from "./format.mjs";

// Lambda's own START, END and REPORT lines, which cannot be measured here.
const PLATFORM_LOG_BYTES = 350;
const FLOWS = {
  inline: "Inline, quiet",
  busy: "Inline, busy",
  unguarded: "The same, with the adaptive guard off",
  queued: "Queued, quiet",
};

/** Each charge: its list price in US East, and the dollars that a million of one step come to. */
const CHARGES = [
  ["DynamoDB writes", "a million units (2025)", 0.625, (step) => step.write + step.indexWrite],
  ["DynamoDB reads", "a million units (2025)", 0.125, (step) => step.read],
  ["HTTP API", "a million (undated)", 1, (step) => step.api],
  ["Lambda requests", "a million (undated)", 0.2, (step) => step.invocations],
  [
    `Lambda duration at ${memoryMiB} MiB`,
    "a million GB-seconds (undated)",
    16.67,
    (step) => (Math.ceil(step.ms) / 1000) * (memoryMiB / 1024),
  ],
  ["Log ingestion", "a GB (May 2025)", 0.5, (step) => ((step.logBytes + PLATFORM_LOG_BYTES) * 1e6) / 2 ** 30],
];

/** The total for one verification. A step that serves many counts by its share. */
export const total = (steps, value) => sum(steps.map((step) => value(step) * (step.share ?? 1)));
export const stepsOf = (flow) => Object.values(flow).flat();

export function capacityTable({ inline, busy, queued }) {
  const rows = [
    ["Inline request", inline.request],
    ["Verify by id", inline.verify],
    ["Worker, quiet", inline.worker],
    ["Worker, busy", busy.worker],
    ["Queued request", queued.request],
    ["Worker, quiet, with the queued send", queued.worker],
  ];
  const kinds = ["invocations", "calls", "read", "write", "indexWrite", "ms", "logBytes"];
  return table(
    [
      "For one verification",
      "Invocations",
      "Store calls",
      "Read units",
      "Table write units",
      "Index write units",
      "ms",
      "Log bytes",
    ],
    rows.map(([label, steps]) => [label, ...kinds.map((kind) => figure(total(steps, (step) => step[kind])))]),
  );
}

export function costTable(flows) {
  const dollars = ([, , price, amount], flow) => price * total(stepsOf(flows[flow]), amount);
  const each = (cell) => Object.keys(FLOWS).map(cell);
  const totals = each((flow) => sum(CHARGES.map((charge) => dollars(charge, flow))));
  return table(
    ["A million verifications", "List price", ...Object.values(FLOWS)],
    [
      ...CHARGES.map((charge) => [
        charge[0],
        `$${charge[2]} ${charge[1]}`,
        ...each((flow) => `$${dollars(charge, flow).toFixed(2)}`),
      ]),
      ["In all", "", ...totals.map((all) => `$${all.toFixed(2)}`)],
    ],
  );
}

export function growthTable({ items, history }) {
  const used = ({ calls, read, write, indexWrite }) => `${calls}, ${read}, ${write + indexWrite}`;
  const rows = (pair, what) => {
    const [small, large] = pair.map(({ request, verify }) => [used(request), used(verify)]);
    return [
      [`${figure(pair[0].size)} ${what}`, ...small, ""],
      [`${figure(pair[1].size)} ${what}`, ...large, String(small) === String(large) ? "Yes" : "No"],
    ];
  };
  return table(
    ["Calls, read units, write units", "Request", "Verify", "Unchanged"],
    [...rows(items, "items in the table"), ...rows(history, "earlier verifications of the target")],
  );
}
