// What the table still holds about an erased account, beyond what docs/accounts.md says may stay.
import { createHash } from "node:crypto";
import { claims, isOk } from "./history.mjs";

function fingerprint(target) {
  const length = Buffer.alloc(8);
  length.writeUInt32BE(Buffer.byteLength(target), 4);
  return createHash("sha256").update(length).update(target).digest("base64url");
}

export function remainsOf({ targets, users, calls }, items) {
  const sessions = calls
    .filter((call) => isOk(call) && call.reply.accessToken)
    .map(({ reply }) => claims(reply.accessToken).sid);
  // A chat that was never linked is not the account's.
  const chats = calls.filter(isOk).flatMap(({ reply }) => reply.user?.telegramId?.toString() ?? []);
  const names = [...targets, ...sessions, ...chats];
  const prints = targets.map(fingerprint);
  return items.filter((item) => {
    const [text, pk, sk] = [JSON.stringify(item), item.pk.S, item.sk.S];
    const mentions = (values) => values.some((value) => text.includes(value));
    const isDeletionRecord = pk.startsWith("ACTORS#");
    const isQuota = pk.startsWith("COUNT#") || (pk.startsWith("TARGET#") && sk === "STATE");
    return mentions(names) || (mentions(users) && !isDeletionRecord) || (mentions(prints) && !isQuota);
  });
}
