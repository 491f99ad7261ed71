// Trusting or blocking a country or a network.
import { byId, make, records, when } from "./dom.js";
import { result, Slot } from "./slot.js";

const STATES = { trust: "trusted", block: "blocked" };
const countries = new Intl.DisplayNames("en", { type: "region", fallback: "none" });
const [form, section, rulings] = [byId("rule"), new Slot(byId("guard")), new Slot(byId("rulings"))];

/** The service takes only ISO codes, so `UK` and `France` are turned into them here. */
function place(typed) {
  if (/[\d:]/.test(typed)) return { network: typed };
  const letters = [..."ABCDEFGHIJKLMNOPQRSTUVWXYZ"];
  const codes = letters.flatMap((first) => letters.map((second) => first + second));
  const isSame = (text) => text?.localeCompare(typed, "en", { sensitivity: "base" }) === 0;
  const code = codes.find((it) => isSame(it) || isSame(countries.of(it)));
  return { country: code ? new Intl.Locale(`und-${code}`).region : typed };
}

function placeWords({ country, network }) {
  return network ?? `${country} (${countries.of(country)})`;
}

function outcome(ruling, hours, reply, { blocked }) {
  const state = hours ? `${STATES[ruling]} until ${when(reply.until)}` : `no longer ${STATES[ruling]}`;
  const isOutweighed = ruling === "trust" && hours && blocked.some((it) => placeWords(it) === placeWords(reply));
  const more = isOutweighed ? "It is also blocked, so nothing is sent." : "This can take a minute to apply.";
  return result(make("p", {}, `${placeWords(reply)} is ${state}. ${more}`));
}

function rule(where, ruling, hours) {
  const question = `Refuse every text and call for ${where.network ?? where.country} for ${hours} h? Second factors too.`;
  return {
    path: `guard/${ruling}`,
    body: { ...where, hours },
    question: ruling === "block" && hours > 0 && question,
    done: (reply) => showGuard((all) => outcome(ruling, hours, reply, all)).then(() => rulings.reveal()),
  };
}

export function showGuard(say) {
  const draw = async ({ get }) => {
    const all = await get("guard");
    const row =
      (ruling) =>
      ({ until, ...where }) => [
        placeWords(where),
        `${STATES[ruling]} until ${when(until)}`,
        section.action("End", rule(where, ruling, 0), form),
      ];
    const rows = [...all.blocked.map(row("block")), ...all.trusted.map(row("trust"))];
    return [
      say?.(all),
      rows.length
        ? records("Trusted or blocked", ["place", "state", "change"], rows)
        : make("p", {}, "Nothing is trusted or blocked."),
    ];
  };
  return rulings.show(draw, { keep: true });
}

export function clearGuard() {
  form.reset();
  rulings.clear();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const { place: typed, hours } = Object.fromEntries(new FormData(form));
  section.change(form, rule(place(typed.trim()), event.submitter.value, Number(hours)));
});
