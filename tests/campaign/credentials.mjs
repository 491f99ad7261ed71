// What one person's calls say about their credentials: when each was issued, and which calls end it.
import { claims, isOk, isSameCall, mayHaveWorked } from "./history.mjs";

const ENDS_SESSIONS = ["reset", "setPassword", "requirePhone", "confirmApp", "logoutEverywhere", "erase"];
const VOIDS_ISSUED = [...ENDS_SESSIONS, "addPasskey", "removePasskey", "linkIdentity"];

export const endsSessions = (call) => ENDS_SESSIONS.includes(call.kind);
export const voidsIssued = (call) => VOIDS_ISSUED.includes(call.kind);

/** The session that a call is made in, if any. A refresh token starts with its id. */
export const sessionOf = ({ bearer, body }) =>
  bearer ? claims(bearer).sid.replaceAll("-", "") : body.refreshToken?.split(".")[0];

/** A change that ends every session spares the one that made it, unless that is its very purpose. */
export const ends = (change, session) =>
  endsSessions(change) && (change.kind === "erase" || !change.bearer || sessionOf(change) !== session);

/** The first call whose reply held `value`. */
export const issuer = (calls, value) => calls.find((call) => isOk(call) && JSON.stringify(call.reply).includes(value));

/** The request whose code a proof stands for. */
export const askedFor = (calls, proof) =>
  calls.findLast(({ kind, reply }) => kind === "request" && reply?.challengeId === claims(proof).jti);

/** Whether a change that `counts` surely came after `issuedAt`, and before `use`. */
export const isSurelyBetween = (calls, counts, issuedAt, use) =>
  calls.some(
    (change) =>
      counts(change) &&
      isOk(change) &&
      change.end <= use.start &&
      !isSameCall(change, use) &&
      calls.every((same) => !isSameCall(same, change) || same.start >= issuedAt),
  );

/** Whether one may have. A change that ended in doubt can take effect later. */
export const mayBeBetween = (calls, counts, issuedAt, use) =>
  calls.some(
    (change) =>
      counts(change) && mayHaveWorked(change) && change.start <= use.end && (!isOk(change) || change.end >= issuedAt),
  );
