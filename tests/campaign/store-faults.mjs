// What DynamoDB may do to a call, by its own documentation.
import { setTimeout as sleep } from "node:timers/promises";
import { keyOf, withOverlap } from "./overlap.mjs";
import { TABLE } from "./table.mjs";

const ANY_CALL = { throttled: 0.02, serverError: 0.005, slow: 0.02, outage: 0.0002, killedBefore: 0.0005 };
const READ = { ...ANY_CALL, partialBatch: 0.02 };
const WRITE = { ...ANY_CALL, lostReply: 0.04, lateWrite: 0.005, killedAfter: 0.002 };
/** Odds without the faults that make a run slow, or leave a call in doubt. */
export const NO_DOUBT = { outage: 0, killedBefore: 0, killedAfter: 0 };
const STALE_ODDS = 0.5;
const INDEX_LAG_MS = 1000;
// Longer than a function goes on retrying.
const OUTAGE_MS = 2500;

const isWrite = (action) => !/Get|Query|Scan/.test(action);
const reply = (body, status = 200) => ({ status, body: JSON.stringify(body) });
const refusal = (type, more, status = 400) =>
  reply({ __type: `com.amazonaws.dynamodb.v20120810#${type}`, message: "injected", ...more }, status);

/** `answer` gives the reply to a process's call, or nothing if its connection is to be cut. */
export function storeFaults({ send: sendAtOnce, random, count, odds, transactionMs = 10 }) {
  const firstWritten = new Map();
  const sendAndNote = (action, input) => {
    const writes = input.TransactItems?.flatMap(Object.values) ?? (isWrite(action) ? [input] : []);
    for (const key of writes.map(keyOf)) if (!firstWritten.has(key)) firstWritten.set(key, Date.now());
    return sendAtOnce(action, input);
  };
  const send = withOverlap(sendAndNote, transactionMs, (held) => {
    count("conflict");
    return conflict(held);
  });
  const [earlier, outages, lateWrites] = [new Map(), new Map(), []];

  /** A lagging replica gives what the same read gave before, or nothing yet. */
  async function readLoosely(action, input) {
    const { Key, RequestItems, ExpressionAttributeValues } = input;
    const partition = Object.values(ExpressionAttributeValues ?? {}).filter(({ S }) => S?.includes("#"));
    const what = JSON.stringify([action, Key, RequestItems, partition]);
    if (random.chance(STALE_ODDS)) {
      count("staleRead");
      if (input.IndexName === "byOwner") return withoutNewest(await send(action, input));
      return earlier.get(what) ?? reply({ Items: [], Responses: {} });
    }
    earlier.set(what, await send(action, input));
    return earlier.get(what);
  }

  /** No erasure could be whole if the index that it reads might lag for ever. */
  function withoutNewest(fresh) {
    const page = JSON.parse(fresh.body);
    const isListed = (Key) => firstWritten.get(keyOf({ Key })) < Date.now() - INDEX_LAG_MS;
    return reply({ ...page, Items: page.Items?.filter(isListed) }, fresh.status);
  }

  async function answer(action, input, caller) {
    if (outages.get(caller) > Date.now()) return refusal("ThrottlingException");
    const batch = input.RequestItems?.[TABLE];
    const isLoose = !isWrite(action) && !(batch ?? input).ConsistentRead;
    const forward = () => (isLoose ? readLoosely(action, input) : send(action, input));
    const usual = Object.entries(isWrite(action) ? WRITE : batch ? READ : ANY_CALL);
    const fault = random.draw(Object.fromEntries(usual.map(([name, share]) => [name, odds?.[name] ?? share])));
    if (!fault) return forward();
    count(fault);
    switch (fault) {
      case "outage":
        outages.set(caller, Date.now() + OUTAGE_MS);
        return refusal("ThrottlingException");
      case "throttled":
        return refusal(random.pick(["ThrottlingException", "ProvisionedThroughputExceededException"]));
      case "serverError":
        // A 500 does not say whether the write happened.
        if (random.chance(0.5)) await forward();
        return refusal("InternalServerError", {}, 500);
      case "slow":
        await sleep(random.below(100));
        return forward();
      case "partialBatch":
        return partOf(batch, (Keys) => send(action, { RequestItems: { [TABLE]: { ...batch, Keys } } }));
      case "lostReply":
        return void (await forward());
      case "lateWrite":
        // The retry overtakes it.
        return void lateWrites.push(sleep(random.below(100)).then(forward));
      case "killedAfter":
        await forward();
        return caller.kill();
      case "killedBefore":
        return caller.kill();
    }
  }

  const settled = () => Promise.all([...lateWrites, sleep(Math.max(Date.now(), ...outages.values()) - Date.now())]);
  return { answer, settled };
}

async function partOf(batch, read) {
  const [first, ...rest] = batch.Keys;
  // DynamoDB refuses a batch of which it can serve nothing.
  if (!rest.length) return refusal("ProvisionedThroughputExceededException");
  const served = JSON.parse((await read(rest)).body);
  return reply({ ...served, UnprocessedKeys: { [TABLE]: { ...batch, Keys: [first] } } });
}

function conflict(held) {
  if (!held) return refusal("TransactionConflictException");
  const CancellationReasons = held.map((isHeld) => ({ Code: isHeld ? "TransactionConflict" : "None" }));
  return refusal("TransactionCanceledException", { CancellationReasons });
}
