// What admins did on one day.
import { byId, make, moment, records } from "./dom.js";
import { paged, Slot } from "./slot.js";
import { actionWords } from "./words.js";

/** How many pages one press reads for a change, before it offers more. */
const PAGES_SEARCHED = 10;
const [form, slot] = [byId("day"), new Slot(byId("audit"))];

const isLookUp = ({ action }) => /^(search|find_|read_)/.test(action);

export function clearAudit() {
  form.reset();
  slot.clear();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const { daysAgo, kind } = Object.fromEntries(new FormData(form));
  const load = async ({ get }, cursor = "", pages = 1) => {
    const all = await get(`audit?daysAgo=${Number(daysAgo)}&cursor=${cursor}`);
    const page = { rows: all.filter((it) => kind === "all" || !isLookUp(it)), cursor: all.at(-1)?.cursor };
    return page.rows.length || !page.cursor || pages === PAGES_SEARCHED ? page : load({ get }, page.cursor, pages + 1);
  };
  const row = (it) => [moment(it.at), it.actor, actionWords(it.action), it.subject, it.ip];
  const draw = (rows) =>
    rows.length
      ? records("What admins did", ["when", "who", "what", "about", "from"], rows.map(row))
      : make("p", {}, "Nothing was found.");
  slot.show(async (calls) => [paged(await load(calls), load, draw)]);
});
