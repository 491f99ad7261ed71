import { plain } from "../digits.js";
import { CALLING_CODES } from "./calling-codes.js";
import { h } from "./dom.js";

type ZonedLocale = Intl.Locale & { getTimeZones?(): string[] | undefined };

/** The time zone says where a person is, and the language only where their browser was set up. */
function browsersCountry(offered: string[]): string | undefined {
  const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const isHere = (region: string): boolean | undefined =>
    (new Intl.Locale("und", { region }) as ZonedLocale).getTimeZones?.()?.includes(zone);
  const locales = navigator.languages.flatMap((tag) =>
    /^[a-z]{2,3}(-[a-z\d]{2,4})*$/i.test(tag) ? new Intl.Locale(tag) : [],
  );
  const spoken = [...locales, ...locales.map((locale) => locale.maximize())].map((locale) => locale.region ?? "");
  return offered.find(isHere) ?? spoken.find((region) => offered.includes(region));
}

/** Whether it is a number as it is dialled at home. `00` stands for `+`, but Australia's `0011` does not. */
function isNational(typed: string): boolean {
  return /^(?!\D*00(?!1[01]))[\s()./\p{Pd}]*\d[\d\s()./\p{Pd}]*$/u.test(plain(typed));
}

/** The service reads what follows the code as it is dialled in that country, so no prefix need be known here. */
export function withCountry(typed: string, country?: string): string {
  const code = CALLING_CODES.get(country ?? "");
  return code && isNational(typed) ? `+${code} ${typed.trim()}` : typed;
}

export interface PickerOptions {
  label: string;
  language: string;
  /** By default, every country. */
  countries?: string[];
  chosen?: string;
  /** Whether the field is for phones alone. One that also takes addresses has no picker until it holds a number. */
  isForPhones: boolean;
}

/** A `country` field that shows while `input` needs one. */
export function countryPicker(input: HTMLInputElement, options: PickerOptions): HTMLElement {
  const listed = options.countries?.filter((country) => CALLING_CODES.has(country));
  const offered = listed?.length ? listed : [...CALLING_CODES.keys()];
  const language = /^[a-z]{2,3}\b/i.exec(options.language)?.[0] ?? "en";
  const [names, order] = [new Intl.DisplayNames(language, { type: "region" }), new Intl.Collator(language)];
  const entries = offered
    .map((value) => h("option", { value }, `${names.of(value)} \u2066+${CALLING_CODES.get(value)}\u2069`))
    .sort((a, b) => order.compare(a.text, b.text));
  const select = h("select", { id: "country", name: "country", part: "input country" }, ...entries);
  select.value = offered.find((country) => country === options.chosen) ?? browsersCountry(offered) ?? offered[0] ?? "";
  const field = h("div", { class: "picker" }, h("label", { for: "country", part: "label" }, options.label), select);
  const follow = (): void => {
    field.hidden = !isNational(input.value) && !(options.isForPhones && !input.value);
  };
  input.addEventListener("input", follow);
  follow();
  return field;
}
