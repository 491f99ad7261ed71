// Times the listing of every user, for tables of several sizes: node bench/users.mjs COUNTERSIGN [SIZE...]
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const [binary, ...sizes] = process.argv.slice(2);
const folder = mkdtempSync(join(tmpdir(), "countersign-"));
const server = spawn(binary, ["dev", "--port", "0"], { env: {}, stdio: ["ignore", "pipe", "ignore"] });

/** Linux counts it in hundredths of a second. */
function cpuSeconds() {
  const fields = readFileSync(`/proc/${server.pid}/stat`, "utf8").split(" ");
  return (Number(fields[13]) + Number(fields[14])) / 100;
}

function residentMib() {
  return Math.round(Number(readFileSync(`/proc/${server.pid}/status`, "utf8").match(/VmRSS:\s+(\d+)/)[1]) / 1024);
}

async function listAll(url, key) {
  const before = { at: performance.now(), cpu: cpuSeconds(), mib: residentMib() };
  let [cursor, users] = ["", 0];
  while (cursor !== undefined) {
    const headers = { authorization: `Bearer ${key}` };
    const page = await (await fetch(`${url}/api/v1/users?cursor=${cursor}`, { headers })).json();
    [cursor, users] = [page.cursor, users + page.users.length];
  }
  const seconds = (performance.now() - before.at) / 1000;
  return { users, seconds, cpuSeconds: cpuSeconds() - before.cpu, addedMib: residentMib() - before.mib };
}

try {
  const url = String(await once(server.stdout, "data")).match(/http:\S+/)[0];
  server.stdout.resume();
  const { OTP_USERS_KEY } = await (await fetch(`${url}/dev/env`)).json();
  let stored = 0;
  for (const size of sizes.length ? sizes.map(Number) : [10_000, 100_000]) {
    const rows = Array.from({ length: size - stored }, (_, n) => `user${stored + n}@example.com\n`);
    writeFileSync(join(folder, "users.csv"), `email\n${rows.join("")}`);
    execFileSync(binary, ["users", "import", join(folder, "users.csv"), "--dev", url], { env: {}, stdio: "ignore" });
    stored = size;
    // The first pass gives the worker time to finish with the import's stream records.
    await listAll(url, OTP_USERS_KEY);
    console.log(JSON.stringify(await listAll(url, OTP_USERS_KEY)));
  }
} finally {
  server.kill();
  rmSync(folder, { recursive: true });
}
