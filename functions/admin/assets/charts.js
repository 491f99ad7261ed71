import { make, panel, sized, table } from "./dom.js";
import { overTime } from "./over-time.js";
import { spend } from "./spend.js";
import { GUARD_RULES, methodWords, plain, resultWords } from "./words.js";

const STAGES = ["sent", "delivered", "verified"];
const VERDICTS = { block: "stopped", captcha: "asked for a captcha", watch: "would have stopped" };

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

/** What the pumping guard did, from the counts named `guard|<verdict>|<reason>`. */
function guardReport(hours) {
  const counts = hours
    .flatMap((hour) => Object.entries(hour.counts))
    .map(([name, count]) => [...name.split("|"), count])
    .filter(([kind]) => kind === "guard");
  const sum = (verdict, reason) =>
    counts.filter((it) => it[1] === verdict && (!reason || it[2] === reason)).reduce((all, it) => all + it.at(-1), 0);
  const rows = [...new Set(counts.map((it) => it[2]))].map((reason) => [
    GUARD_RULES[reason] ?? plain(reason),
    ...Object.keys(VERDICTS).map((verdict) => sum(verdict, reason)),
  ]);
  const facts = [
    `Each request that is stopped is one message saved: ${sum("block")} in this time.`,
    sum("captcha") && "So is each captcha that nobody solves.",
    sum("watch") && `With guard.adaptive = "block", it would have saved ${sum("watch")} more.`,
  ];
  return panel(
    "Pumping guard",
    make("p", {}, facts.filter(Boolean).join(" ")),
    rows.length > 0 && table("Pumping guard", ["why", ...Object.values(VERDICTS)], rows),
  );
}

export function charts(hours) {
  const byLimit = (a, b) => (Number(a[0]) || Infinity) - (Number(b[0]) || Infinity);
  return [
    overTime(hours, STAGES, (some) => STAGES.map((stage) => totals(some, stage, 0).get(stage) ?? 0)),
    guardReport(hours),
    spend(hours),
    ...["channel", "country", "provider"].map((name, n) => funnel(hours, name, n + 1)),
    bars(
      "Time to verify",
      "within",
      totals(hours, "seconds"),
      (limit) => (limit === "more" ? "longer" : `${limit} s`),
      byLimit,
    ),
    bars("Refusals", "reason", totals(hours, "refused"), (reason) => resultWords(reason)),
    bars("Blocked prefixes", "range", totals(hours, "prefix"), (prefix) => `${prefix}••••••`),
    bars("Registrations", "step", totals(hours, "registration"), plain),
    bars("Sign-ins", "method", totals(hours, "sign_in"), methodWords),
  ];
}
