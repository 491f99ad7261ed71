// Builds the service once with each of `breakages.mjs`, and fails unless the checker notices every one.
// node tests/campaign/broken-builds.mjs COPY, where COPY is a scratch copy of the repository.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BREAKAGES } from "./breakages.mjs";
import { epoch } from "./epoch.mjs";
import { NO_DOUBT } from "./store-faults.mjs";

const ROUNDS = 30;
const [copy] = process.argv.slice(2);
if (!copy || existsSync(join(copy, ".git"))) throw new Error("name a scratch copy of the sources, and not a checkout");

function buildWith([file, sound, broken]) {
  const source = readFileSync(join(copy, file), "utf8");
  if (source.split(sound).length !== 2) throw new Error(`${file} does not have this exactly once: ${sound}`);
  writeFileSync(join(copy, file), source.replace(sound, broken));
  try {
    const flags = ["--workspace", "--locked", "--quiet", "--target-dir", "target"];
    execFileSync("cargo", ["build", ...flags], { cwd: copy, stdio: "inherit" });
  } finally {
    writeFileSync(join(copy, file), source);
  }
}

/** The seed does not fix how processes interleave, so a round can miss a race. */
async function roundThatNotices({ stories, rule }) {
  const run = { binaries: join(copy, "target/debug"), stories, operations: 80, clients: 4, odds: NO_DOUBT };
  for (let seed = 1; seed <= ROUNDS; seed++) {
    if ((await epoch({ ...run, seed })).violations.some((violation) => violation.rule === rule)) return seed;
  }
}

for (const breakage of BREAKAGES) {
  buildWith(breakage.edit);
  const round = await roundThatNotices(breakage);
  console.log(`${breakage.what}: ${round ? `in round ${round}, ${breakage.rule}` : "NOT NOTICED"}`);
  if (!round) process.exitCode = 1;
}
