import { plain } from "../digits.js";
import { countryPicker, withCountry } from "./country-picker.js";
import type { Child } from "./dom.js";
import type { Steps } from "./steps.js";

export type Target = { email: string; phone?: undefined } | { phone: string; email?: undefined };

const HINTS = { email: ["email", "email"], phone: ["tel", "tel"], target: ["username", "email"] } as const;
/** Loose, since the service is the judge. It catches the usual slips before a screen that makes no call. */
const ADDRESS = /^[!-?A-~’]+@[^@\s]+[.。][^@\s.]{2,}\.?>?$/;
const STARTS_AS_A_NUMBER = /^(tel:)?(\P{L}{7}|\P{L}*$)/iu;

interface TargetField {
  fields: Child[];
  input: HTMLInputElement;
  /** With nothing that could be a target, it complains and gives nothing. */
  read(values: Record<string, string>): Target | undefined;
}

/** The field for an address, a phone number or either, with its country picker. */
export function targetField(steps: Steps, only: string | undefined, value = ""): TargetField {
  const { frame, say, host, language } = steps;
  const kind = only === "email" || only === "phone" ? only : "target";
  const [autocomplete, inputmode] = HINTS[kind];
  const field = frame.field(kind, { name: "target", value, autocomplete, inputmode });
  const input = field.querySelector("input") as HTMLInputElement;
  const [preferred, countries] = ["country", "countries"].map((name) => steps.attribute(name)?.toUpperCase());
  const picker =
    kind !== "email" &&
    preferred !== "NONE" &&
    countryPicker(input, {
      label: say("country"),
      language,
      countries: countries?.split(/[\s,]+/),
      chosen: host.country ?? preferred,
      isForPhones: kind === "phone",
    });
  const read: TargetField["read"] = ({ target = "", country }) => {
    [host.typed, host.country] = [target, country];
    const text = plain(target).trim();
    const isAddress = kind === "email" || (kind === "target" && text.includes("@"));
    if (isAddress && ADDRESS.test(text)) return { email: target.trim() };
    if (!isAddress && (kind === "phone" || STARTS_AS_A_NUMBER.test(text)))
      return { phone: withCountry(target, country) };
    frame.complain(say(isAddress ? "notAnAddress" : "notATarget"), "target");
    return undefined;
  };
  return { fields: [field, picker], input, read };
}
