import type { ErrorCode } from "../errors.js";
import { callApi } from "../http.js";
import type { AccountWord, ENGLISH } from "./english.js";

export type Word = keyof typeof ENGLISH | AccountWord;
export type Strings = Partial<Record<Word, string>>;
export type Overrides = Partial<Record<Word | ErrorCode, string>>;
/** Empty for an error code that the page has no wording for. */
export type Say = (key: Word | ErrorCode, value?: string) => string;

const TIMEOUT_SECONDS = 5;

export function isEnglish(language: string): boolean {
  return /^en\b/i.test(language);
}

/** The nearest language that the service has. The script holds only English, less the account page's words. */
export async function fetchWords(language: string, url = ""): Promise<Strings> {
  const path = `/countersign.js/words/${encodeURIComponent(language)}`;
  const { account, ...words } = await callApi<Strings & { account: Strings }>(url, path, {}, TIMEOUT_SECONDS);
  return { ...words, ...account };
}

/** Keeps a number or a name from being turned round in text that runs the other way. */
export function isolated(text: string): string {
  return `\u2068${text}\u2069`;
}
