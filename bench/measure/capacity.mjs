// What each step of a verification consumes, the worker's share included.

import { ADDED_MS } from "../assumptions.mjs";
import { requestEvent, verifyEvent } from "../rig/events.mjs";
import { fullBatch } from "../rig/repository.mjs";
import { usage } from "./usage.mjs";

export async function capacity(rig) {
  const OTP_CONFIG = rig.settings("unguarded.toml", 'adaptive = "off"\n');
  const unguarded = await measure(rig, "unguarded", { OTP_CONFIG });
  return { ...(await measure(rig, "capacity", {})), unguarded: unguarded.busy };
}

async function measure(rig, OTP_TABLE, variables) {
  const table = await rig.createTable(OTP_TABLE, { stream: true });
  const start = (name) => rig.function(name, { OTP_TABLE, ...variables });
  const [request, verify, worker] = await Promise.all(["otp-request", "otp-verify", "otp-worker"].map(start));

  async function step(child, event) {
    const before = await child.logBytes();
    const result = await child.invoke(event);
    const logBytes = (await child.logBytes()) - before;
    return { ...usage(result), invocations: 1, ms: result.ms, logBytes, result, api: child === worker ? 0 : 1 };
  }
  const work = async () => step(worker, { Records: await table.records() });

  // On a quiet stack each batch holds one call's records, which is the worker at its dearest.
  async function inline() {
    const asked = await step(request, requestEvent());
    const first = await work();
    return { request: [asked], verify: [await step(verify, verifyEvent(asked.result))], worker: [first, await work()] };
  }
  async function queued() {
    const asked = await step(request, requestEvent(undefined, "queued"));
    const [sent, counted] = [await work(), await work()];
    const verified = await step(verify, verifyEvent({ reply: asked.result.reply, calls: sent.result.calls }));
    return { request: [asked], verify: [verified], worker: [sent, counted, await work()] };
  }

  // Durations are billed, so they are taken warm and with the network's delay.
  Object.assign(rig.proxy, { meter: true, delayMs: ADDED_MS });
  await inline();
  await queued();
  const flows = { inline: await inline(), queued: await queued() };

  rig.proxy.delayMs = 0;
  const Records = [];
  let verifications = 0;
  for (; Records.length < fullBatch; verifications++) {
    await verify.invoke(verifyEvent(await request.invoke(requestEvent())));
    Records.push(...(await table.records()));
  }
  rig.proxy.delayMs = ADDED_MS;
  flows.busy = { ...flows.inline, worker: [{ ...(await step(worker, { Records })), share: 1 / verifications }] };

  Object.assign(rig.proxy, { meter: false, delayMs: 0 });
  await Promise.all([request, verify, worker].map((child) => child.close()));
  return flows;
}
