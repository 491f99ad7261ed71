import type { SyncStorage } from "./buffered-storage.js";
import { claims } from "./claims.js";
import { isTokenRefusal } from "./errors.js";
import type { components } from "./schema.js";

type Schemas = components["schemas"];
type Attempt = Partial<Schemas["Login"] & Schemas["TokenRequest"]>;

interface Entry {
  token: string;
  /** Digests of the account's id, and of what it signs in as. */
  names: number[];
}

const KEPT = 5;

/** Only so that no address is left legible on a shared computer. A collision costs one more call. */
function digest(name: string): number {
  return [...name.trim().toLowerCase()].reduce((sum, letter) => (Math.imul(sum, 31) + letter.charCodeAt(0)) | 0, 0);
}

function digests(...names: unknown[]): number[] {
  return names.flatMap((name) => (name && typeof name === "string" ? digest(name) : []));
}

/** The `trustedDevice` of each account that this browser is remembered for. They outlive a sign-out. */
export class TrustedDevices {
  /** The names of the first factor that is waiting for its second. */
  #halfway?: { ticket: string; names: number[] };

  constructor(
    private readonly key: string,
    private readonly storage: SyncStorage,
  ) {}

  /** Makes a sign-in call with that account's token, and keeps a new one. */
  async signIn(body: Attempt, send: (body: Attempt) => Promise<Schemas["SignIn"]>): Promise<Schemas["SignIn"]> {
    const { sub, email } = claims(body.proof ?? body.idToken);
    const names = digests(body.email, sub, email);
    // A remembered device confirms nobody.
    const entry =
      body.trustedDevice === undefined && !body.reauthenticate ? this.#stored().find(isAmong(names)) : undefined;
    const reply = await (entry ? this.#offer(entry, body, send) : send(body));
    if ("secondFactor" in reply) this.#halfway = { ticket: reply.secondFactor.ticket, names };
    else if (reply.trustedDevice) {
      const first = this.#halfway?.ticket === body.ticket ? (this.#halfway?.names ?? []) : [];
      const { id, email, phone } = reply.user;
      this.#keep({ token: reply.trustedDevice, names: [...digests(id, email, phone), ...first] });
    }
    return reply;
  }

  has(userId: string): boolean {
    return this.#stored().some(isAmong(digests(userId)));
  }

  /** With no `userId`, every account's. */
  forget(userId?: string): void {
    this.#write(this.#stored().filter((entry) => userId && !isAmong(digests(userId))(entry)));
  }

  /** A refused token leaves the first factor unspent, so the call can be made again without it. */
  async #offer(
    entry: Entry,
    body: Attempt,
    send: (body: Attempt) => Promise<Schemas["SignIn"]>,
  ): Promise<Schemas["SignIn"]> {
    try {
      return await send({ ...body, trustedDevice: entry.token });
    } catch (error) {
      if (!isTokenRefusal(error)) throw error;
    }
    this.#write(this.#stored().filter(({ token }) => token !== entry.token));
    return send(body).catch((error) => {
      // So it was the proof or the ID token that was refused.
      if (isTokenRefusal(error)) this.#keep(entry);
      throw error;
    });
  }

  #keep(entry: Entry): void {
    this.#write([entry, ...this.#stored().filter((other) => !isAmong(entry.names)(other))].slice(0, KEPT));
  }

  #write(entries: Entry[]): void {
    this.storage.setItem(this.key, JSON.stringify(entries));
  }

  #stored(): Entry[] {
    return JSON.parse(this.storage.getItem(this.key) ?? "[]");
  }
}

function isAmong(names: number[]): (entry: Entry) => boolean {
  return (entry) => entry.names.some((name) => names.includes(name));
}
