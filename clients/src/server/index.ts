// For a backend. It uses only `fetch` and Web Crypto, so it runs on Node and on edge runtimes alike.
export { type CountersignError, type ErrorCode, isCountersignError } from "../errors.js";
export { type AccessClaims, type AccessTokenOptions, verifyAccessToken } from "./access-token.js";
export { type RedeemOptions, redeemProof } from "./proof.js";
export {
  createUsers,
  isUserEvent,
  type NewUser,
  type User,
  type UserChanges,
  type UserEvent,
  type Users,
  type UsersOptions,
} from "./users.js";
export { verifyWebhook, type WebhookEvent, type WebhookOptions } from "./webhook.js";
