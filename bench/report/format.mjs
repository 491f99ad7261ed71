import { median, quantile } from "../statistics.mjs";

/** Three significant digits, but never fewer than the whole part has. */
export const figure = (value) =>
  value.toLocaleString(
    "en-US",
    Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );

export const spread = (values) =>
  values ? `${figure(median(values))} (${figure(quantile(values, 0.25))}–${figure(quantile(values, 0.75))})` : "";

export const table = (head, rows) =>
  [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n");
