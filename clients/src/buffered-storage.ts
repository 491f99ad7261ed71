export type SyncStorage = Pick<Storage, "getItem" | "setItem" | "removeItem">;

/** Like `localStorage`, or like React Native's `AsyncStorage`. */
export interface TokenStorage {
  getItem(key: string): string | null | Promise<string | null>;
  setItem(key: string, value: string): unknown;
  removeItem(key: string): unknown;
}

/** Reads an asynchronous storage from a copy, and writes to it in order. Any other storage is used as it is. */
export class BufferedStorage implements SyncStorage {
  readonly #copy?: Map<string, string | null>;
  #writing: Promise<unknown> = Promise.resolve();
  #failure?: { error: unknown };

  constructor(
    private readonly storage: TokenStorage,
    private readonly keys: [string, ...string[]],
  ) {
    const first = storage.getItem(keys[0]);
    if (!first || typeof first === "string") return;
    this.#copy = new Map();
    // The next call that needs the storage reads it again, and reports a fault.
    Promise.all([first, this.load()]).catch(() => {});
  }

  getItem(key: string): string | null {
    return (this.#copy ? this.#copy.get(key) : (this.storage.getItem(key) as string | null)) ?? null;
  }

  setItem(key: string, value: string): void {
    this.#write(key, value, () => this.storage.setItem(key, value));
  }

  removeItem(key: string): void {
    this.#write(key, null, () => this.storage.removeItem(key));
  }

  /** Brings the copy up to date, since another client may share the storage. */
  async load(): Promise<void> {
    while (this.#copy) {
      const writing = this.#writing;
      await writing;
      const values = await Promise.all(this.keys.map((key) => this.storage.getItem(key)));
      // After a write in between, what was read is out of date.
      if (writing !== this.#writing) continue;
      for (const [place, key] of this.keys.entries()) this.#copy.set(key, values[place] ?? null);
      return;
    }
  }

  /** Rejects if a write has failed, as a synchronous storage would have thrown. */
  async saved(): Promise<void> {
    await this.#writing;
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
  }

  #write(key: string, value: string | null, write: () => unknown): void {
    if (!this.#copy) return void write();
    this.#copy.set(key, value);
    this.#writing = this.#writing.then(write).catch((error) => {
      this.#failure = { error };
    });
  }
}
