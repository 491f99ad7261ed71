// Samples a function with `perf`: over its cold starts, and over its warm calls.
import { execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { partOf } from "./parts.mjs";

const HERTZ = 4000;
// perf takes seconds to start and to report.
const MOST_COLD_STARTS = 10;
const PATIENCE_MS = 15_000;

async function until(hasEnded) {
  const deadline = Date.now() + PATIENCE_MS;
  while (!hasEnded()) {
    if (Date.now() > deadline) throw new Error("perf did not end; run it again");
    await setTimeout(10);
  }
}

/** Gives, for each, the milliseconds of CPU that one call spent on each part. */
export async function profile(rig, subject, { rounds, calls }) {
  const file = join(rig.folder, "perf.data");
  const perf = execFileSync("sh", ["-c", "command -v perf || true"], { encoding: "utf8" }).trim();
  if (!perf) throw new Error("--profile needs perf");
  const options = `--quiet --no-buildid --no-bpf-event -e cpu-clock -F ${HERTZ} --call-graph dwarf,65528 -m 64M`;
  const record = ["record", ...options.split(" "), "-o", file];
  const [cold, warm] = [new Map(), new Map()];

  function collect(totals, over) {
    const script = execFileSync(perf, ["script", "-i", file, "--no-inline", "-F", "ip,sym,dso"], {
      maxBuffer: 2 ** 29,
      stdio: "pipe",
    });
    if (!script.includes("countersign_runtime::")) throw new Error("--profile needs symbols; run `make profile`");
    for (const stack of String(script)
      .trim()
      .split(/\n\s*\n/)) {
      const part = partOf(stack.trim().split("\n"));
      totals.set(part, (totals.get(part) ?? 0) + 1000 / HERTZ / over);
    }
  }

  const starts = Math.min(rounds, MOST_COLD_STARTS);
  for (const event of await subject.events(starts)) {
    const child = await rig.start([perf, ...record, "--", ...subject.command], subject.variables);
    await child.invoke(event);
    // perf writes its file when the function under it ends.
    process.kill(
      Number(readFileSync(`/proc/${child.pid()}/task/${child.pid()}/children`, "utf8").match(/\d+/)[0]),
      "SIGKILL",
    );
    await until(() => !child.pid());
    await child.close();
    collect(cold, starts);
  }

  const [first, ...events] = await subject.events(1 + calls * 10);
  const child = await rig.start(subject.command, subject.variables);
  await child.invoke(first);
  const sampler = spawn(perf, [...record, "-p", String(child.pid())], { stdio: "inherit" });
  process.on("exit", () => sampler.kill("SIGKILL"));
  // perf does not say when it has attached.
  await setTimeout(1000);
  for (const event of events) await child.invoke(event);
  sampler.kill("SIGINT");
  await until(() => sampler.exitCode !== null || sampler.signalCode !== null);
  await child.close();
  collect(warm, events.length);
  return { cold, warm };
}
