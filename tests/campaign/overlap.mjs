// DynamoDB's conflicts: a write that meets a transaction on an item is cancelled. The emulator has none of its own.
import { setTimeout as sleep } from "node:timers/promises";

export const keyOf = ({ Key, Item }) => `${(Key ?? Item)?.pk.S} ${(Key ?? Item)?.sk.S}`;

/** Wraps `send`. `refuse` makes the reply, given for each of a transaction's items whether it is held. */
export function withOverlap(send, transactionMs, refuse) {
  const held = new Set();
  return async (action, input) => {
    if (!input.TransactItems) return held.has(keyOf(input)) ? refuse() : send(action, input);
    const keys = input.TransactItems.flatMap(Object.values).map(keyOf);
    if (keys.some((key) => held.has(key))) return refuse(keys.map((key) => held.has(key)));
    for (const key of keys) held.add(key);
    try {
      await sleep(transactionMs);
      return await send(action, input);
    } finally {
      for (const key of keys) held.delete(key);
    }
  };
}
