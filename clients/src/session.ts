import type { BufferedStorage, SyncStorage } from "./buffered-storage.js";
import { isCountersignError } from "./errors.js";
import type { components } from "./schema.js";

type Tokens = components["schemas"]["Tokens"];

/** Renew this long before the end, so that a token does not expire on its way. */
const MARGIN_MS = 30_000;

/** A `storage` event reaches only the other tabs, so this page's own clients are told through these. */
const watchers = new Set<() => void>();

export function randomKey(): string {
  // `crypto.randomUUID` is missing on pages that are not secure.
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}

export function memoryStorage(): SyncStorage {
  const values = new Map<string, string>();
  return {
    getItem: (key) => values.get(key) ?? null,
    setItem: (key, value) => void values.set(key, value),
    removeItem: (key) => void values.delete(key),
  };
}

/** Memory on a server, where storage would be shared between people, and in a browser that forbids storage. */
export function browserStorage(kind: "localStorage" | "sessionStorage"): SyncStorage {
  try {
    return window[kind] ?? memoryStorage();
  } catch {
    return memoryStorage();
  }
}

/** The access token is in this tab's memory. The refresh token is in storage that all tabs share, or in a cookie. */
export class Session {
  #access?: { tokens: Tokens; until: number; signIn: string };
  #renewing?: Promise<Tokens | undefined>;

  constructor(
    private readonly key: string,
    private readonly storage: BufferedStorage,
    private readonly refresh: (refreshToken: string | undefined, idempotencyKey: string) => Promise<Tokens>,
  ) {}

  /** Absent in cookie mode. */
  get refreshToken(): string | undefined {
    return this.#stored()?.refreshToken;
  }

  /** `signIn` stays the same across refreshes, so that other tabs can tell a refresh from a new sign-in. */
  keep(tokens: Tokens, signIn: string = Math.random().toString(36)): void {
    this.#access = { tokens, until: Date.now() + tokens.expiresIn * 1000 - MARGIN_MS, signIn };
    const stored = { signIn, refreshToken: tokens.refreshToken, userId: tokens.user?.id };
    this.storage.setItem(this.key, JSON.stringify(stored));
    for (const watcher of watchers) watcher();
  }

  forget(): void {
    this.#access = undefined;
    this.storage.removeItem(this.key);
    for (const watcher of watchers) watcher();
  }

  watch(listener: (userId?: string) => void): () => void {
    let seen = this.#stored()?.signIn;
    const watcher = (): void => {
      const [stored, before] = [this.#stored(), seen];
      seen = stored?.signIn;
      if (seen !== before) listener(stored?.userId);
    };
    watchers.add(watcher);
    globalThis.addEventListener?.("storage", watcher);
    return () => {
      watchers.delete(watcher);
      globalThis.removeEventListener?.("storage", watcher);
    };
  }

  async tokens(renew = false): Promise<Tokens | undefined> {
    await this.storage.load();
    const access = this.#access;
    if (!renew && access && access.until > Date.now() && access.signIn === this.#stored()?.signIn) return access.tokens;
    this.#renewing ??= this.exclusively(() => this.#renew()).finally(() => {
      this.#renewing = undefined;
    });
    return this.#renewing;
  }

  /** Tabs take turns, because a refresh token that is used twice ends the sign-in. */
  async exclusively<T>(work: () => Promise<T>): Promise<T> {
    const locks = globalThis.navigator?.locks;
    const turn = async (): Promise<T> => {
      await this.storage.load();
      try {
        return await work();
      } finally {
        await this.storage.saved();
      }
    };
    return locks ? locks.request(this.key, turn) : turn();
  }

  async #renew(): Promise<Tokens | undefined> {
    const stored = this.#stored();
    if (!stored) return undefined;
    const isStillOurs = (): boolean => this.#stored()?.signIn === stored.signIn;
    try {
      // Stored until a reply comes, so that even after a restart the repeat is known for one.
      const refreshKey = stored.refreshKey ?? randomKey();
      this.storage.setItem(this.key, JSON.stringify({ ...stored, refreshKey }));
      await this.storage.saved();
      const tokens = await this.refresh(stored.refreshToken, refreshKey);
      if (isStillOurs()) this.keep(tokens, stored.signIn);
    } catch (error) {
      // Only a refusal signs out. A lost connection does not.
      if (!isCountersignError(error) || error.status !== 401) throw error;
      if (isStillOurs()) this.forget();
    }
    return this.#access?.signIn === this.#stored()?.signIn ? this.#access?.tokens : undefined;
  }

  #stored(): { signIn: string; refreshToken?: string; refreshKey?: string; userId?: string } | null {
    return JSON.parse(this.storage.getItem(this.key) ?? "null");
  }
}
