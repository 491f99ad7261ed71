import { failure } from "../errors.js";
import { h } from "./dom.js";

const loading = new Map<string, Promise<unknown>>();

/** The page's own copy of another company's script, or else one that is loaded now. `find` looks for its global. */
export async function library<T>(src: string, find: () => T | undefined): Promise<T> {
  if (!find()) {
    const load = (done: (event: unknown) => void): void => {
      document.head.append(Object.assign(h("script", { src }), { onload: done, onerror: done }));
      setTimeout(done, 15_000);
    };
    if (!loading.has(src)) loading.set(src, new Promise(load));
    await loading.get(src);
    loading.delete(src);
  }
  return find() ?? Promise.reject(failure(0, { code: "NETWORK" }));
}
