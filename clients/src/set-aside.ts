import { browserStorage } from "./session.js";

/** Live codes that the person has walked away from. With a `storageKey`, a reload keeps them. */
export class SetAside<Entry extends { expiresAt: number }> {
  #entries: [string, Entry][] = [];

  constructor(private readonly storageKey?: string) {}

  keep(name: string, entry: Entry): void {
    this.#write([...this.#read().filter(([other]) => other !== name), [name, entry]]);
  }

  take(name: string): Entry | undefined {
    const entries = this.#read();
    this.#write(entries.filter(([other]) => other !== name));
    return entries.find(([other]) => other === name)?.[1];
  }

  all(): Entry[] {
    return this.#read().map(([, entry]) => entry);
  }

  drop(isOver: (entry: Entry) => boolean): void {
    this.#write(this.#read().filter(([, entry]) => !isOver(entry)));
  }

  #read(): [string, Entry][] {
    const saved = this.storageKey && browserStorage("sessionStorage").getItem(this.storageKey);
    const entries: [string, Entry][] = saved ? JSON.parse(saved) : this.#entries;
    return entries.filter(([, entry]) => entry.expiresAt > Date.now());
  }

  #write(entries: [string, Entry][]): void {
    this.#entries = entries;
    if (!this.storageKey) return;
    if (entries.length) browserStorage("sessionStorage").setItem(this.storageKey, JSON.stringify(entries));
    else browserStorage("sessionStorage").removeItem(this.storageKey);
  }
}
