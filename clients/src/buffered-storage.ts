export type SyncStorage = Pick<Storage, "getItem" | "setItem" | "removeItem">;

/** Like `localStorage`, or like React Native's `AsyncStorage`. */
export interface TokenStorage {
  getItem(key: string): string | null | Promise<string | null>;
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}

/** Reads an asynchronous storage from a copy, and writes to it in order. Any other storage is used as it is. */
export class BufferedStorage implements SyncStorage {
  readonly #storage: TokenStorage;
  readonly #keys: string[];
  #copy?: Record<string, string | null>;
  #writing: Promise<unknown> = Promise.resolve();
  #failures: unknown[] = [];

  constructor(storage: TokenStorage, keys: [string, ...string[]]) {
    this.#storage = storage;
    this.#keys = keys;
    const first = storage.getItem(keys[0]) as Partial<Promise<unknown>> | null;
    if (!first?.then) return;
    this.#copy = {};
    // The next call that needs the storage reads it again, and reports a fault.
    first.then(() => this.load()).catch(() => {});
  }

  getItem(key: string): string | null {
    return (this.#copy ? this.#copy[key] : (this.#storage.getItem(key) as string | null)) ?? null;
  }

  setItem(key: string, value: string): void {
    this.#write(key, value);
  }

  removeItem(key: string): void {
    this.#write(key, null);
  }

  /** Brings the copy up to date, since another client may share the storage. */
  async load(): Promise<void> {
    if (!this.#copy) return;
    const writing = this.#writing;
    const copy: Record<string, string | null> = {};
    await writing;
    for (const key of this.#keys) copy[key] = await this.#storage.getItem(key);
    // After a write in between, what was read is out of date.
    if (writing !== this.#writing) return this.load();
    this.#copy = copy;
  }

  /** Rejects if a write has failed, as a synchronous storage would have thrown. */
  async saved(): Promise<void> {
    await this.#writing;
    for (const error of this.#failures.splice(0)) throw error;
  }

  #write(key: string, value: string | null): void {
    const write = (): unknown => (value === null ? this.#storage.removeItem(key) : this.#storage.setItem(key, value));
    if (!this.#copy) return void write();
    this.#copy[key] = value;
    this.#writing = this.#writing.then(write).catch((error) => this.#failures.push(error));
  }
}
