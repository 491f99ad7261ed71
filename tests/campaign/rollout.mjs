// An upgrade and its roll-back, one function at a time, with people who are in the middle of something at each step.
import { setTimeout as sleep } from "node:timers/promises";
import { epoch } from "./epoch.mjs";
import { FUNCTIONS } from "./fleet.mjs";
import { isInDoubt } from "./history.mjs";
import { NO_DOUBT } from "./store-faults.mjs";

/** As in `deploy/release.py`: the worker, and then the others by name. */
const RELEASE_ORDER = [...new Set(["otp-worker", ...FUNCTIONS.toSorted()])];

/** Each begins, waits for `swap()` to give the next release, and ends. `swap()` is false after the last. */
const STRADDLERS = {
  async session({ owner, random }, swap) {
    let tokens = await (random.chance(0.5) ? owner.byCode() : owner.register().then(() => owner.byPassword()));
    while (await swap()) {
      await owner.does("me", {}, { bearer: tokens.accessToken });
      tokens = await owner.does("refresh", { refreshToken: tokens.refreshToken });
    }
  },
  async code({ owner, random }, swap) {
    const { challengeId, ...guess } = await owner.openCode(random.pick(["login", "queued"]));
    await swap();
    await owner.does("verify", { ...guess, ...(random.chance(0.5) ? { challengeId } : owner.person.to) });
  },
  async proof({ owner }, swap) {
    const proof = await owner.proof("login");
    await swap();
    await owner.does("signIn", { proof });
  },
  async registration({ owner }, swap) {
    await owner.register(swap);
    await owner.byPassword();
  },
  async ticket({ owner }, swap) {
    await owner.register();
    await owner.byPassword();
    await owner.addPhone();
    await owner.asMember("requirePhone", { twoFactor: true });
    const answer = await owner.begin("login", owner.credentials());
    await swap();
    await owner.does("secondFactor", answer);
  },
};

/** Gives what `epoch` gives. `seen` also counts who got across, and each one who did not is a violation. */
export async function rollout({ binaries, previous, operationsAStep, onStep, ...rest }) {
  const steps = [
    ...RELEASE_ORDER.map((name) => ({ name, from: binaries })),
    ...RELEASE_ORDER.toReversed().map((name) => ({ name, from: previous })),
  ];
  const [crossed, stranded] = [{}, []];

  async function direct({ fleet, tell, goesOn, done }) {
    const [waiting, running, busy] = [[], [], new Set()];
    let isLast = false;
    function begin(name, story) {
      let hasBegun = false;
      const swap = () => {
        hasBegun = true;
        busy.delete(swap);
        return !isLast && new Promise((resolve) => waiting.push({ swap, resolve }));
      };
      busy.add(swap);
      let owner;
      const told = tell((scene) => {
        owner = scene.owner;
        return story(scene, swap).then(() => true);
      });
      const judged = told.then((isAcross) => {
        busy.delete(swap);
        // A failed send can end a story before it has anything to lose.
        if (isAcross) crossed[`got across: ${name}`] = (crossed[`got across: ${name}`] ?? 0) + 1;
        else if (hasBegun && !owner.person.record.calls.slice(-2).some(isInDoubt))
          stranded.push({ rule: `a release lost a ${name}`, ...owner.person.record });
      });
      running.push(judged);
    }
    async function bearLoad() {
      const until = done() + operationsAStep;
      while (goesOn() && (busy.size || done() < until)) await sleep(50);
    }
    function release() {
      for (const { swap, resolve } of waiting.splice(0)) {
        busy.add(swap);
        resolve(true);
      }
    }
    for (const step of steps) {
      for (const [name, story] of Object.entries(STRADDLERS)) begin(name, story);
      await bearLoad();
      if (!goesOn()) throw new Error(`the run ended before ${step.name} was replaced`);
      await fleet.replace(step.name, step.from);
      onStep?.(step, done());
      isLast = step === steps.at(-1);
      release();
    }
    await Promise.all([bearLoad(), ...running]);
  }

  const result = await epoch({ ...rest, binaries: previous, previous, operations: Infinity, odds: NO_DOUBT, direct });
  const untried = Object.keys(STRADDLERS).filter((name) => !crossed[`got across: ${name}`]);
  const violations = [...result.violations, ...stranded, ...untried.map((name) => ({ rule: `no ${name} got across` }))];
  return { ...result, violations, seen: { ...result.seen, ...crossed } };
}
