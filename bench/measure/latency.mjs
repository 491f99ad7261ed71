// Warm calls when each call to AWS takes longer, as it does across a network.

import { ADDED_MS } from "../assumptions.mjs";
import { requestEvent, verifyEvent } from "../rig/events.mjs";

export async function latency(rig, { calls }) {
  const [request, verify] = [await rig.function("otp-request"), await rig.function("otp-verify")];
  const samples = { inline: [], verify: [], queued: [] };
  await verify.invoke(verifyEvent(await request.invoke(requestEvent())));
  rig.proxy.delayMs = ADDED_MS;
  for (let call = 0; call < calls; call++) {
    samples.inline.push(await request.invoke(requestEvent()));
    samples.verify.push(await verify.invoke(verifyEvent(samples.inline.at(-1))));
    samples.queued.push(await request.invoke(requestEvent(undefined, "queued")));
  }
  rig.proxy.delayMs = 0;
  await Promise.all([request.close(), verify.close()]);
  return samples;
}
