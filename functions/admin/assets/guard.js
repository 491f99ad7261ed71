import { make, panel, table, when, words } from "./dom.js";

const REASONS = {
  network: "A network asks for codes that nobody verifies",
  new_country: "A country with little history of verified codes",
  new_countries: "Countries that have verified nothing this week, together",
  surge: "A surge of unverified codes in a familiar country",
};
const VERDICTS = { block: "stopped", captcha: "asked for a captcha", watch: "would have stopped" };

/** What the pumping guard did, from the counts named `guard|<verdict>|<reason>`. */
export function guardReport(hours) {
  const counts = hours
    .flatMap((hour) => Object.entries(hour.counts))
    .map(([name, count]) => [...name.split("|"), count])
    .filter(([kind]) => kind === "guard");
  const sum = (verdict, reason) =>
    counts.filter((it) => it[1] === verdict && (!reason || it[2] === reason)).reduce((all, it) => all + it.at(-1), 0);
  const rows = [...new Set(counts.map((it) => it[2]))].map((reason) => [
    REASONS[reason] ?? words(reason),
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

/** Sends the trust form, and says what came of it. */
export async function trust(form, admin) {
  const [place, hours] = [form.elements.place.value.trim(), Number(form.elements.hours.value)];
  const isCountry = /^[a-z]{2}$/i.test(place);
  const name = isCountry ? place.toUpperCase() : place;
  const { until } = await admin("guard/trust", { [isCountry ? "country" : "network"]: name, hours });
  return hours ? `${name} is trusted until ${when(until)}.` : `${name} is no longer trusted.`;
}
