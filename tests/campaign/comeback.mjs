// Once the faults have stopped, an owner tries every way in that they hold.
import { idToken } from "./id-tokens.mjs";
import { untilGivenUp } from "./owner.mjs";

async function byAnyPassword(owner, deviceToken) {
  for (const password of owner.passwords.toReversed()) {
    const tokens = await untilGivenUp(() => owner.byPassword({ password, deviceToken }));
    if (tokens) return tokens;
  }
}

/** Puts each way on the owner's record, in `returns`. */
export async function comeBack(owner) {
  const { record } = owner.person;
  const { deviceToken } = owner.tokens ?? {};
  const ways = {
    code: owner.hasInbox && (() => owner.byCode({ deviceToken })),
    password: owner.hasPassword && (() => byAnyPassword(owner, deviceToken)),
    passkey: owner.passkey && (async () => owner.enter("passkey", await owner.passkeyAnswer())),
    idToken: owner.provider && (() => owner.enter("idToken", idToken(owner.provider, owner.email))),
  };
  record.returns = [];
  for (const [way, enter] of Object.entries(ways).filter(([, enter]) => enter)) {
    const isIn = !!(await untilGivenUp(enter));
    record.returns.push({ way, isIn, last: record.calls.at(-1) });
  }
}
