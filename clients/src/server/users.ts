import type { Schemas } from "../client.js";
import { isCountersignError } from "../errors.js";
import { callApi, onceMoreIfLost } from "../http.js";
import type { WebhookEvent } from "./webhook.js";

export type User = Schemas["User"];
export type NewUser = Schemas["NewUser"];
export type UserChanges = Schemas["UserChanges"];

export interface UsersOptions {
  /** Countersign's address. */
  url: string;
  /** `OTP_USERS_KEY`. */
  usersKey: string;
}

export interface Users {
  /** By default the key is a new one, which covers a single lost reply. */
  create(user: NewUser, options?: { idempotencyKey?: string }): Promise<User>;
  get(id: string): Promise<User | undefined>;
  /** By an address or a phone, in any spelling. */
  find(target: string): Promise<User | undefined>;
  page(options?: { limit?: number; cursor?: string }): Promise<Schemas["UserList"]>;
  /** Every user. It fetches the next page when it needs it. */
  list(options?: { limit?: number }): AsyncGenerator<User, void>;
  /** The metadata are merge patches: `null` removes a field, and the fields that are not named stay. */
  update(id: string, changes: UserChanges): Promise<User>;
  signOut(id: string): Promise<void>;
  /** Resolves too if there is no such user. */
  delete(id: string): Promise<void>;
}

export type UserEvent = Omit<WebhookEvent, "type" | "data"> &
  (
    | { type: "user.created" | "user.updated"; data: { user: User; version: number } }
    | { type: "user.deleted"; data: { user: { id: string }; version: number } }
  );

export function isUserEvent(event: WebhookEvent): event is UserEvent {
  return ["user.created", "user.updated", "user.deleted"].includes(event.type);
}

/** Every call is safe to repeat, and is made once more after a lost reply. */
export function createUsers({ url, usersKey }: UsersOptions): Users {
  if (!url || !usersKey) throw new TypeError("createUsers needs url and usersKey.");
  const call = <T>(method: string, path: string, body?: object, headers?: Record<string, string>): Promise<T> =>
    onceMoreIfLost(() =>
      callApi<T>(url, `/api/v1/users${path}`, {
        method,
        body: body && JSON.stringify(body),
        headers: { authorization: `Bearer ${usersKey}`, "content-type": "application/json", ...headers },
      }),
    );
  const page: Users["page"] = ({ limit, cursor } = {}) =>
    call("GET", `?${new URLSearchParams({ limit: String(limit ?? ""), cursor: cursor ?? "" })}`);
  return {
    create: (user, { idempotencyKey = crypto.randomUUID() } = {}) =>
      call("POST", "", user, { "idempotency-key": idempotencyKey }),
    get: async (id) => call<User>("GET", pathOf(id)).catch(unlessMissing),
    find: (target) => call<User>("POST", "/search", { target }).catch(unlessMissing),
    page,
    async *list({ limit } = {}) {
      let cursor: string | undefined;
      do {
        const next = await page({ limit, cursor });
        yield* next.users;
        cursor = next.cursor;
      } while (cursor);
    },
    update: async (id, changes) => call("PATCH", pathOf(id), changes),
    signOut: async (id) => call("POST", `${pathOf(id)}/sign-out`),
    delete: async (id) => call<void>("DELETE", pathOf(id)).catch(unlessMissing),
  };
}

/** Any other text, such as an empty one or `..`, would name another route. */
function pathOf(id: string): string {
  if (typeof id !== "string" || !/^[\w-]+$/.test(id)) throw new TypeError("A user's id is a UUID.");
  return `/${id}`;
}

function unlessMissing(error: unknown): undefined {
  if (isCountersignError(error) && error.code === "OTP_NOT_FOUND") return undefined;
  throw error;
}
