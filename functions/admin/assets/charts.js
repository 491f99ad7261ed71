import { panel, sized, table, words } from "./dom.js";
import { guardReport } from "./guard.js";
import { overTime } from "./over-time.js";

const STAGES = ["sent", "delivered", "verified"];
const SIGN_INS = { pwd: "password", otp: "code by", mfa: "and a second factor" };

/** The counts of one kind, summed by the part of their name at `place`. */
function totals(hours, kind, place = 1) {
  const sums = new Map();
  for (const [name, count] of hours.flatMap((hour) => Object.entries(hour.counts))) {
    const parts = name.split("|");
    if (parts[0] === kind) sums.set(parts[place], (sums.get(parts[place]) ?? 0) + count);
  }
  return sums;
}

function funnel(hours, name, place) {
  const sums = STAGES.map((stage) => totals(hours, stage, place));
  const rows = [...new Set(sums.flatMap((sum) => [...sum.keys()]))]
    .filter(Boolean)
    .map((key) => [key, ...sums.map((sum) => sum.get(key) ?? 0)]);
  return panel(
    `By ${name}`,
    table(
      `By ${name}`,
      [name, ...STAGES],
      rows.sort((a, b) => b[1] - a[1]),
    ),
  );
}

function bars(title, heading, sums, label, order = (a, b) => b[1] - a[1]) {
  const highest = Math.max(...sums.values());
  const rows = [...sums].sort(order).map(([key, count]) => [label(key), count, sized("bar", "width", count / highest)]);
  return panel(title, table(title, [heading, "count", "share"], rows));
}

export function charts(hours) {
  const byLimit = (a, b) => (Number(a[0]) || Infinity) - (Number(b[0]) || Infinity);
  return [
    overTime(hours, STAGES, (some) => STAGES.map((stage) => totals(some, stage, 0).get(stage) ?? 0)),
    guardReport(hours),
    ...["channel", "country", "provider"].map((name, n) => funnel(hours, name, n + 1)),
    bars(
      "Time to verify",
      "within",
      totals(hours, "seconds"),
      (limit) => (limit === "more" ? "longer" : `${limit} s`),
      byLimit,
    ),
    bars("Refusals", "reason", totals(hours, "refused"), words),
    bars("Blocked prefixes", "range", totals(hours, "prefix"), (prefix) => `${prefix}••••••`),
    bars("Registrations", "step", totals(hours, "registration"), words),
    bars("Sign-ins", "method", totals(hours, "sign_in"), (method) =>
      words(method).replace(/pwd|otp|mfa/g, (part) => SIGN_INS[part]),
    ),
  ];
}
