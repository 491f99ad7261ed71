// What people do. A story has targets of its own, and judges nothing: that is left to the checker.
import { setTimeout as sleep } from "node:timers/promises";
import { isInDoubt, isOk } from "./history.mjs";
import { CONTEXTS, COOLDOWN_SECONDS, LOCK_AFTER_FAILURES, MAX_ATTEMPTS, SENDS_PER_TARGET } from "./policy.mjs";

const LASTING = ["signup", "queued"];
export const together = (times, act) => Promise.all(Array.from({ length: times }, (_, place) => act(place)));
const cooldown = () => sleep(COOLDOWN_SECONDS * 1000);
const someBind = (random) => random.pick([undefined, "pay Ann", "pay Bob"]);
// Of the context's length, since any other costs no attempt.
const wrongCode = (random, context) =>
  Array.from({ length: CONTEXTS[context].code_length }, () => random.below(10)).join("");

function guess({ person, random }, { to, context, bind, challengeId, code }) {
  const subject = challengeId && random.chance(0.7) ? { challengeId, context } : { ...to, context };
  return person.call("verify", { ...subject, bind, code: code ?? wrongCode(random, context) });
}

function guessWrong(scene, issued) {
  const code = wrongCode(scene.random, issued.context);
  return code === issued.code ? guessWrong(scene, issued) : guess(scene, { ...issued, code });
}

async function guessUntilAnswered(scene, issued) {
  const first = await guess(scene, issued);
  return isInDoubt(first) ? guess(scene, issued) : first;
}

const obtainAny = ({ person, random }) => person.obtain(random.pick(LASTING), someBind(random));

export const STORIES = {
  async mistypes(scene) {
    const issued = await obtainAny(scene);
    for (let left = scene.random.below(MAX_ATTEMPTS + 2); left > 0; left--) await guessWrong(scene, issued);
    await guessUntilAnswered(scene, issued);
    await guess(scene, issued);
  },

  async guessesInBursts(scene) {
    const issued = await obtainAny(scene);
    await together(MAX_ATTEMPTS + 3, () => guessWrong(scene, issued));
    await guess(scene, issued);
  },

  async submitsInParallel(scene) {
    const issued = await obtainAny(scene);
    await together(4, (place) => (place === 1 ? guessWrong : guess)(scene, issued));
  },

  async resends(scene) {
    const { person, random } = scene;
    const first = await person.obtain(random.pick([...LASTING, "lenient"]), someBind(random));
    await guessWrong(scene, first);
    await cooldown();
    const [second] = await Promise.all([
      person.obtain(first.context, random.chance(0.3) ? "pay Cy" : first.bind),
      random.chance(0.4) && guess(scene, first),
    ]);
    await guess(scene, first);
    await guess(scene, second);
  },

  async comesLate(scene) {
    const { person, random } = scene;
    const issued = await person.obtain(random.pick(["brief", "lenient"]));
    const expiry = sleep(CONTEXTS[issued.context].ttl_seconds * 1000 - 400 + random.below(600));
    // A resend keeps the challenge alive, but must not lengthen the first code's life.
    if (random.chance(0.5)) await cooldown().then(() => person.obtain(issued.context));
    await expiry;
    await together(2, () => guess(scene, issued));
  },

  async mixesPurposes(scene) {
    const { person, other, random } = scene;
    const [mine, queued, theirs] = await Promise.all([
      person.obtain("signup", "pay Ann"),
      person.obtain("queued", "pay Ann"),
      other().obtain("signup", "pay Ann"),
    ]);
    await guess(scene, { ...mine, bind: random.pick([undefined, "pay Bob"]) });
    await guess(scene, { ...mine, context: "queued" });
    await guess(scene, { ...queued, code: mine.code });
    await guess(scene, { ...mine, code: theirs.code });
    await guess(scene, mine);
  },

  async floodsInbox({ person, random }) {
    const ask = (context) => person.call("request", { ...person.to, context });
    const contexts = Object.keys(CONTEXTS);
    await together(SENDS_PER_TARGET + 1, () => ask(random.pick(LASTING)));
    await together(SENDS_PER_TARGET + 1, (place) => ask(contexts[place % contexts.length]));
    await cooldown();
    await together(3, (place) => ask(contexts[place]));
  },

  async repeatsRequest(scene) {
    const context = scene.random.pick(LASTING);
    const issued = await together(2, () => scene.person.obtain(context, undefined, "once"));
    await cooldown();
    await scene.person.call("request", { ...scene.person.to, context }, { key: "once" });
    await guess(scene, issued.find(({ code }) => code) ?? issued[0]);
  },

  async getsLockedOut(scene) {
    const contexts = [...LASTING, "login"];
    const issued = await together(contexts.length, (place) => scene.person.obtain(contexts[place]));
    await together(LOCK_AFTER_FAILURES + 1, (place) => guessWrong(scene, issued[place % issued.length]));
  },

  async signsIn(scene) {
    const { person, random } = scene;
    for (let visits = 0; visits < 2; visits++) {
      const { proof } = (await guessUntilAnswered(scene, await person.obtain("login"))).reply ?? {};
      if (!proof) return;
      let latest = (await together(1 + random.below(2), () => person.call("signIn", { proof }))).find(isOk);
      for (let left = 2; left > 0 && latest && isOk(latest); left--) {
        latest = await person.call("refresh", { refreshToken: latest.reply.refreshToken });
      }
    }
  },
};
