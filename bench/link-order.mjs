// Rewrites otp-verify's link order from the functions that Valgrind sees it run. Takes the folders of the binaries.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { subjects } from "./measure/subjects.mjs";
import { createRig } from "./rig/index.mjs";
import { root } from "./rig/repository.mjs";

const SCRIPT = "functions/otp-verify/link-order.ld";
const WARM_CALLS = 10;

const valgrind = execFileSync("sh", ["-c", "command -v valgrind || true"], { encoding: "utf8" }).trim();
if (!valgrind) throw new Error("the link order needs valgrind");
const rig = await createRig(process.argv.slice(2));
const deployed = (await subjects(rig)).find(({ name }) => name === "otp-verify with secrets");
const dumps = join(rig.folder, "callgrind");
// Valgrind's controller finds the process by these two.
const shared = { TMPDIR: rig.folder, USER: "bench" };
const options = ["-q", "--tool=callgrind", "--demangle=no", "--compress-strings=no", `--callgrind-out-file=${dumps}`];
const child = await rig.start([valgrind, ...options, ...deployed.command], { ...deployed.variables, ...shared });

/** A symbol without its hashes, which differ between compilers and processors. */
const pattern = (symbol) => symbol.replace(/17h[0-9a-f]{16}E.*/, "17h*").replace(/Cs[0-9a-zA-Z]+_/g, "Cs*_");
const symbols = execFileSync("nm", ["--defined-only", ...deployed.command], { encoding: "utf8", maxBuffer: 2 ** 28 });
const own = new Set(symbols.match(/\S+$/gm));
if (!symbols.includes("countersign_runtime")) throw new Error("otp-verify has no symbols; run `make link-order`");

let dumped = 0;
async function functionsRunBy(calls) {
  for (const event of await deployed.events(calls)) await child.invoke(event);
  execFileSync("callgrind_control", ["--dump", String(child.pid())], {
    env: { ...process.env, ...shared },
    stdio: "pipe",
  });
  const run = [...readFileSync(`${dumps}.${++dumped}`, "utf8").matchAll(/^fn=([^'\n]+)/gm)].map(([, symbol]) => symbol);
  return run
    .filter((symbol) => own.has(symbol))
    .map(pattern)
    .sort();
}

const [start, warm] = [await functionsRunBy(2), await functionsRunBy(WARM_CALLS)];
const lines = [...new Set([...warm, ...start])].map((name) => `*(.text*.${name})`);
const heading = "/* Written by `make link-order`: what every call runs, and then what only a start runs. */";
writeFileSync(
  join(root, SCRIPT),
  [heading, "SECTIONS { .text.hot : {", ...lines, "} } INSERT BEFORE .text;", ""].join("\n"),
);
console.log(`${SCRIPT}: ${lines.length} names`);
process.exit();
