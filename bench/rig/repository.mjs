// Facts that are read from the product's own files, so that the report cannot drift from them.
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";

export const root = resolve(import.meta.dirname, "../..");
export const read = (path) => readFileSync(join(root, path), "utf8");

function number(path, pattern) {
  const found = read(path).match(pattern);
  if (!found) throw new Error(`${path} no longer matches ${pattern}`);
  return Number(found[1]);
}

export const memoryMiB = number("template.yaml", /MemorySize: (\d+)/);
export const stackThrottle = number("template.yaml", /RequestsPerSecond:\s+Type: Number\s+Default: (\d+)/);
export const fullBatch = number("template.yaml", /BatchSize: (\d+)\s+(?:#.*\s+)*MaximumBatchingWindow/);
export const streamFilters = [...read("template.yaml").matchAll(/- Pattern: '(.*)'/g)].map(([, x]) => JSON.parse(x));
export const busyCountrySeconds = number("shared/engine/src/adaptive.rs", /const REMEMBERED_SECONDS: u\d+ = (\d+)/);
export const shards = {
  BUDGET: number("shared/runtime/src/settings/mod.rs", /SHARDS_OF_A_HUGE_BUDGET: usize = (\d+)/),
  RECENT: number("shared/store/src/keys.rs", /const SHARDS: u\d+ = (\d+)/),
  STATISTICS: number("shared/store/src/statistics.rs", /const SHARDS: u\d+ = (\d+)/),
};

/** Each folder may be laid out as by `cargo lambda build` or as by `cargo build`. The first match wins. */
export function binary(folders, name) {
  const paths = folders.flatMap((folder) => [resolve(folder, name, "bootstrap"), resolve(folder, name)]);
  const path = paths.find((path) => existsSync(path) && !existsSync(`${path}/`));
  if (!path) throw new Error(`${name} is not in ${folders.join(" or ")}; build it, or pass --binaries`);
  return path;
}
