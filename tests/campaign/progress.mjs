// How far a long run has come. It is saved after each part, so that the run can go on from there.
import { existsSync } from "node:fs";
import { readFile, rename, writeFile } from "node:fs/promises";
import { counter } from "./epoch.mjs";

export async function loadProgress(file, seed) {
  if (!file || !existsSync(file)) {
    return { seed, parts: 0, seconds: 0, violations: {}, counts: { outcomes: {}, faults: {}, seen: {} } };
  }
  const progress = JSON.parse(await readFile(file, "utf8"));
  if (progress.seed !== seed) throw new Error(`${file} is of seed ${progress.seed}, not ${seed}`);
  return progress;
}

export function addPart(progress, result, seconds) {
  progress.parts++;
  progress.seconds += Math.round(seconds);
  for (const { rule } of result.violations) counter(progress.violations)(rule);
  for (const [group, counts] of Object.entries(progress.counts)) {
    for (const [name, count] of Object.entries(result[group])) counter(counts)(name, count);
  }
}

/** By a rename, so that a kill never leaves half a file. */
export async function saveProgress(file, progress) {
  if (!file) return;
  await writeFile(`${file}.new`, JSON.stringify(progress, null, 2));
  await rename(`${file}.new`, file);
}
