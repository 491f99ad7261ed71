import type { SyncStorage } from "./buffered-storage.js";

const KEPT = 5;

/** This browser's device tokens. They outlive a sign-out, since it is the next sign-in that needs them. */
export class DeviceTokens {
  constructor(
    private readonly key: string,
    private readonly storage: SyncStorage,
  ) {}

  /** All of them, because only the server can tell which spellings are one target. */
  get offered(): string | undefined {
    return this.#stored().join(" ") || undefined;
  }

  keep(token: string | undefined): void {
    if (!token) return;
    const device = (each: string): string | undefined => each.split("~")[0];
    const others = this.#stored().filter((each) => device(each) !== device(token));
    this.storage.setItem(this.key, [token, ...others].slice(0, KEPT).join(" "));
  }

  #stored(): string[] {
    return this.storage.getItem(this.key)?.split(" ") ?? [];
  }
}
