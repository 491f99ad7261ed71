// How many verifications a second go through, in a table and in one ten times its size.
import { newPhone, requestEvent, verifyEvent } from "../rig/events.mjs";

export const [LANES, SECONDS, TURNS] = [4, 5, 5];
const SIZES = [10_000, 100_000];

export async function sustained(rig) {
  const texts = new Map();
  rig.proxy.onText = (call) => texts.set(new URLSearchParams(call.input).get("PhoneNumber"), call);

  async function verification({ request, verify }) {
    const phone = newPhone();
    const { reply } = await request.invoke(requestEvent(phone));
    await verify.invoke(verifyEvent({ reply, calls: [texts.get(phone)] }));
    texts.delete(phone);
  }

  const subjects = [];
  for (const size of SIZES) subjects.push(await filled(rig, size, verification));
  // They take turns, so that a slow spell of the machine falls on both.
  for (let turn = 0; turn < TURNS; turn++) {
    for (const { lanes, rates } of subjects) rates.push(await rate(lanes, verification));
  }

  rig.proxy.onText = undefined;
  await Promise.all(subjects.flatMap(({ lanes }) => lanes.flatMap(Object.values)).map((child) => child.close()));
  return subjects.map(({ size, rates }) => ({ size, rates }));
}

/** Warm processes on a table that holds `size` copies of what real verifications wrote. */
async function filled(rig, size, verification) {
  const OTP_TABLE = `sustained-${size}`;
  const [table, lanes] = [await rig.createTable(OTP_TABLE), []];
  const start = (name) => rig.function(name, { OTP_TABLE });
  while (lanes.length < LANES) lanes.push({ request: await start("otp-request"), verify: await start("otp-verify") });
  for (let round = 0; round < 10; round++) await Promise.all(lanes.map(verification));
  const items = await table.items();
  const copy = (_, at) => ({ ...items[at % items.length], pk: { S: `${items[at % items.length].pk.S}#${at}` } });
  await table.put(Array.from({ length: size - items.length }, copy));
  return { size, lanes, rates: [] };
}

async function rate(lanes, verification) {
  const started = performance.now();
  let done = 0;
  const keepBusy = async (lane) => {
    for (; performance.now() - started < SECONDS * 1000; done++) await verification(lane);
  };
  await Promise.all(lanes.map(keepBusy));
  return done / ((performance.now() - started) / 1000);
}
