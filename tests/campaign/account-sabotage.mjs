// Ways to break the promises about accounts on the wire. Each changes a DynamoDB call in place.
import { randomUUID } from "node:crypto";

const keyOf = (write) => write.Key ?? write.Item;
const nameOf = (write) => `${keyOf(write).pk.S} ${keyOf(write).sk.S}`;
const writesOf = (input) =>
  input.TransactItems?.flatMap(Object.values) ?? (input.Item || input.UpdateExpression ? [input] : []);
const all =
  (...sabotages) =>
  (input) => {
    for (const sabotage of sabotages) sabotage(input);
  };

/** Deletes an item that is not there in place of each such write, since DynamoDB refuses an empty transaction. */
const lose = (isLost) => (input) => {
  input.TransactItems &&= input.TransactItems.map((item) => {
    const [write] = Object.values(item);
    const Key = { pk: { S: `NOWHERE#${keyOf(write).pk.S}` }, sk: keyOf(write).sk };
    return isLost(nameOf(write), item, input) ? { Delete: { TableName: write.TableName, Key } } : item;
  });
};

const rewrite = (pattern, change) => (input) => {
  for (const write of writesOf(input)) if (write.Item && pattern.test(nameOf(write))) change(write.Item);
};

const ACCOUNT = /^USER#\S+ -$/;
const FACTORS = / FACTORS$/;
const sets = (item, attribute) => item.Update?.UpdateExpression.includes(attribute);

/** Once such an item has an `attribute` that `isSet`, every later version has that same one. */
function keepFirst(pattern, attribute, isSet = () => true) {
  const first = new Map();
  return rewrite(pattern, (item) => {
    if (!first.has(item.pk.S) && item[attribute] && isSet(item[attribute])) first.set(item.pk.S, item[attribute]);
    item[attribute] = first.get(item.pk.S) ?? item[attribute];
  });
}

export const ACCOUNT_SABOTAGE = {
  unspentProofs: lose((_, item) => sets(item, "#spentAt")),
  unmarkedUses: lose((name) => name.startsWith("USED#")),
  unstruckCodes: keepFirst(FACTORS, "app", ({ M }) => M),
  unusedRefreshTokens: lose((_, item) => sets(item, "#usedAt")),
  unseenUpdates: lose((name) => name.includes(" UPDATE#")),
  // The account forgets its chat, and so neither loses the link nor refuses a second one.
  lastingLinks: lose(
    (name, item, input) =>
      item.Put && ACCOUNT.test(name) && writesOf(input).some((write) => /^TELEGRAM#\d+ HOLDER/.test(nameOf(write))),
  ),
  forgottenKeys: rewrite(/^USED#/, (item) => Object.assign(item, { by: { NULL: true } })),
  noVoiding: all(
    keepFirst(ACCOUNT, "generation"),
    keepFirst(ACCOUNT, "voidedAt"),
    keepFirst(FACTORS, "changes"),
    lose((_, item) => sets(item, "#generation")),
  ),
  keptLinks: keepFirst(ACCOUNT, "telegramLink", ({ NULL }) => !NULL),
  keptPasswords: keepFirst(ACCOUNT, "passwordHash"),
  keptPasskeys: all(
    keepFirst(FACTORS, "passkeys", ({ L }) => L.length),
    lose((name, item) => item.Delete && name.startsWith("PASSKEY#")),
  ),
  lostApps: rewrite(FACTORS, (item) => Object.assign(item, { app: { NULL: true } })),
  uncountedPasswords: (input) => {
    for (const key of writesOf(input).map(keyOf)) if (key.pk.S.startsWith("COUNT#passwords")) key.pk.S += randomUUID();
  },
  uncountedAppCodes: lose((name) => name.endsWith(" GUESSES")),
  distrustedDevices: rewrite(ACCOUNT, (item) => Object.assign(item, { voidedAt: { N: `${Date.UTC(2100)}` } })),
  keptSessions: lose((name, item) => item.Delete && name.startsWith("SESSION#")),
  lostPasskeys: lose((name, item) => item.Put && name.startsWith("PASSKEY#")),
  lostSessions: lose((name, item) => item.Put && /^SESSION#\S+ -$/.test(name)),
  lostCodes: (input) => {
    if (input.UpdateExpression?.includes("#guessIds")) input.Key.pk.S += "-lost";
  },
};
