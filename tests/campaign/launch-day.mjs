// Four crowds at full size, with no fault but DynamoDB's conflicts: node tests/campaign/launch-day.mjs BINARIES
import { client } from "./client.mjs";
import { counter } from "./epoch.mjs";
import { startWorld } from "./world.mjs";

const PEOPLE = 200;
const STACK = { processes: { "otp-request": 40, "otp-verify": 40 }, transactionMs: 20, seed: 1 };

const byMail = (number) => ({ email: `p${number}@example.com` });
const CROWDS = {
  "by mail": { to: byMail },
  // +44 7781 is Guernsey.
  "in one country": { to: (number) => ({ phone: `+447${700 + number + (number >= 81)}123456` }) },
  "in one range": { to: (number) => ({ phone: `+447400${String(number).padStart(3, "0")}123` }) },
  "from one network": { to: byMail, ip: "192.0.2.1", moreLimits: `per_ip = [{ max = ${PEOPLE}, seconds = 3600 }]` },
};

async function serve(binaries, { to, ip, moreLimits }) {
  const [counts, cleanUp] = [{ "verify ok": 0, conflict: 0 }, []];
  const count = counter(counts);
  try {
    const world = await startWorld({ ...STACK, binaries, moreLimits, count }, cleanUp);
    await world.stopFaults();
    // The functions' own conflicts are what is counted.
    await world.stream.close();
    const visit = async (_, number) => {
      const person = client({ ...world, count }, to(number), ip ?? `10.0.${number}.1`);
      const { challengeId, code } = await person.obtain("signup");
      if (code) await person.call("verify", { challengeId, code });
    };
    await Promise.all(Array.from({ length: PEOPLE }, visit));
    return { failed: PEOPLE - counts["verify ok"], conflicts: counts.conflict };
  } finally {
    for (const step of cleanUp.reverse()) await step();
  }
}

const [binaries] = process.argv.slice(2);
if (!binaries) throw new Error("name the folder of the release binaries");
for (const [name, crowd] of Object.entries(CROWDS)) {
  const { failed, conflicts } = await serve(binaries, crowd);
  console.log(`${PEOPLE} people ${name}: ${failed} failed, ${conflicts} conflicts`);
  if (failed || conflicts) process.exitCode = 1;
}
