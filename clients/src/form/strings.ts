import type { ErrorCode } from "../errors.js";
import { ar } from "./languages/ar.js";
import { en } from "./languages/en.js";
import { es } from "./languages/es.js";

export type Strings = typeof en;
type Key = keyof Strings | ErrorCode;
export type Overrides = Partial<Record<Key, string>>;
export type Say = (key: Key, value?: string) => string;

/** Empty for an error code that the page has no wording for. */
export function wording(language: string, overrides: Overrides | undefined, key: Key, value = ""): string {
  const builtIn: Overrides = /^es\b/i.test(language) ? es : /^ar\b/i.test(language) ? ar : en;
  return (overrides?.[key] ?? builtIn[key] ?? "").replace("{}", () => value);
}
