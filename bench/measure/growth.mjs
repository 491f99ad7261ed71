// Whether a request and a verify cost more in a fuller table, or for a target with a longer past.
import { newPhone, requestEvent, verifyEvent } from "../rig/events.mjs";
import { usage } from "./usage.mjs";

const [FIRST, FACTOR] = [5, 10];

export async function growth(rig) {
  const table = await rig.createTable("growth");
  // The target's quota would refuse a long history that is made in a second.
  const settings = "[limits]\nper_target = []\n";
  const variables = { OTP_TABLE: "growth", OTP_CONFIG: rig.settings("growth.toml", settings) };
  const [request, verify] = [await rig.function("otp-request", variables), await rig.function("otp-verify", variables)];
  rig.proxy.meter = true;

  async function verification(phone) {
    const asked = await request.invoke(requestEvent(phone));
    return { request: usage(asked), verify: usage(await verify.invoke(verifyEvent(asked))) };
  }

  const [phone, history] = [newPhone(), []];
  for (let earlier = 0; earlier <= FIRST * FACTOR; earlier++) {
    const used = await verification(phone);
    if ([FIRST, FIRST * FACTOR].includes(earlier)) history.push({ size: earlier, ...used });
  }

  const small = await verification();
  const items = await table.items();
  // The copies keep their index keys, so the indexes' partitions grow too.
  for (let copy = 1; copy < FACTOR; copy++) {
    await table.put(items.map((item) => ({ ...item, pk: { S: `${item.pk.S}#${copy}` } })));
  }
  const large = { size: (await table.items()).length, ...(await verification()) };

  rig.proxy.meter = false;
  await Promise.all([request.close(), verify.close()]);
  return { items: [{ size: items.length, ...small }, large], history };
}
