// Brings jobs and new history to `otp-worker` as the table's stream and the schedule do, but repeats some records and drops others.
import { setTimeout as sleep } from "node:timers/promises";
import { TABLE } from "./table.mjs";

// A stack has a function for sends alone. Here the rest come in fewer batches, and wait behind the sends.
const SENDS_EVERY_MS = 50;
const REST_EVERY_MS = 500;
const BATCH_SIZE = 25;
const RETRIES = 3;
const SWEEP_EVERY_MS = 10_000;
const LAST_SWEEPS = 60;
// No retry pauses for this long within an epoch, but a repeated notice waits longer for its window.
const LONGEST_PAUSE_MS = 600_000;

const isForWorker = ({ pk, sk }) => pk.S.startsWith("JOB#") || /^(EVENT|AUDIT)#/.test(sk.S);

export function startStream({ fleet, table, random, count }) {
  const [sends, rest, running] = [[], [], new Set()];
  let sequence = 0;
  const track = (work) => {
    running.add(work);
    work.then(() => running.delete(work));
  };
  const sweep = () => fleet.invoke("otp-worker", { source: "aws.events" });

  async function deliver(batch, isUrgent) {
    let Records = batch;
    for (let tries = 0; tries <= RETRIES && Records.length; tries++) {
      const failures = (await fleet.invoke("otp-worker", { Records }, { isUrgent })).result?.batchItemFailures;
      if (failures?.length === 0) return;
      // Lambda starts again from the first failure, or from the top if the process died.
      const first = Records.findIndex((record) => record.dynamodb.SequenceNumber === failures?.[0].itemIdentifier);
      Records = Records.slice(Math.max(first, 0));
    }
  }

  function flush(queue) {
    while (queue.length) {
      const batch = queue.splice(0, BATCH_SIZE);
      track(deliver(batch, queue === sends));
      if (!random.chance(0.25)) continue;
      count("repeatedRecord", batch.length);
      // At once, to race the first run, or later, to meet what it left.
      track(sleep(random.pick([0, 300])).then(() => deliver(batch, queue === sends)));
    }
  }

  const sweeps = setInterval(() => track(sweep()), SWEEP_EVERY_MS);
  const timers = [sweeps, setInterval(flush, SENDS_EVERY_MS, sends), setInterval(flush, REST_EVERY_MS, rest)];
  const close = () => timers.forEach(clearInterval);
  return {
    close,
    /** Takes the items of a write that went through. */
    committed(items) {
      for (const NewImage of items.map((item) => item.Put?.Item).filter((item) => item && isForWorker(item))) {
        const Keys = { pk: NewImage.pk, sk: NewImage.sk };
        const queue = Keys.pk.S.startsWith("JOB#send_") ? sends : rest;
        if (random.chance(0.01)) count("droppedRecord");
        else queue.push({ eventName: "INSERT", dynamodb: { Keys, NewImage, SequenceNumber: `${++sequence}` } });
      }
    },
    /** Sweeps until no event is left to deliver. The faults go on meanwhile. */
    async drain() {
      clearInterval(sweeps);
      flush(sends);
      flush(rest);
      await Promise.all(running);
      let left = await table.scan("JOB#task_");
      for (let round = 0; round < LAST_SWEEPS && left.length; round++) {
        left = (await Promise.all(left.map((job) => makeDue(table, job)))).filter(Boolean);
        await sweep();
      }
      await Promise.all(running);
    },
  };
}

/** Stands in for waiting out a lease of a minute. Gives the job back, unless it is done or waits for a limit. */
async function makeDue(table, job) {
  const Key = { pk: job.pk, sk: job.sk };
  const soon = { N: String(Date.now() + LONGEST_PAUSE_MS) };
  const ExpressionAttributeValues = { ":held": { N: "0" }, ":due": { S: "00000000000001" }, ":soon": soon };
  const UpdateExpression = "SET heldUntil = :held, timeSk = :due";
  const input = { TableName: TABLE, Key, UpdateExpression, ExpressionAttributeValues };
  const ConditionExpression = "heldUntil < :soon";
  const { status } = await table.send("UpdateItem", JSON.stringify({ ...input, ConditionExpression }));
  return status === 200 ? job : undefined;
}
