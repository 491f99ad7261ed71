// What codes cost, for each country and route.
import { make, panel, table } from "./dom.js";

const sum = (hours, part, name) => hours.reduce((all, hour) => all + (hour[part]?.[name] ?? 0), 0);
const money = (amount) => amount.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 4 });

export function spend(hours) {
  const names = (part, kind) =>
    [...new Set(hours.flatMap((hour) => Object.keys(hour[part] ?? {})))].filter((it) => it.startsWith(`${kind}|`));
  const cost = (...kinds) =>
    kinds.flatMap((kind) => names("costs", kind)).reduce((all, name) => all + sum(hours, "costs", name), 0);
  const priced = names("costs", "sent");
  const rows = names("counts", "sent").map((name) => {
    const [, channel, country, provider] = name.split("|");
    const of = (part, kind) => sum(hours, part, name.replace("sent", kind));
    const [entered, spent] = [of("counts", "verified"), of("costs", "sent") + of("costs", "refunded")];
    const amounts = priced.includes(name) ? [money(spent), entered ? money(spent / entered) : "–"] : ["no price", "–"];
    return [country || "–", `${channel} by ${provider}`, of("counts", "sent"), entered, ...amounts];
  });
  rows.sort((a, b) => a[0].localeCompare(b[0]) || b[2] - a[2]);
  const summary = priced.length
    ? `Codes cost ${money(cost("sent", "refunded"))} at the prices in the settings. The guard saved ${money(cost("stopped"))}.`
    : "Add [prices] to the settings to see what codes cost.";
  const headings = ["country", "route", "sent", "entered", "spent", "per verified person"];
  return panel("Spend", make("p", {}, summary), table("Spend", headings, rows));
}
