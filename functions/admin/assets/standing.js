// The first panel: what holds a person back.
import { actions, list, make, moment, panel, records } from "./dom.js";
import { paged, result } from "./slot.js";
import { holdWords, resultWords } from "./words.js";

function unlocked({ lifted, holds }) {
  const lost = lifted.map((hold) => holdWords({ ...hold, until: undefined }));
  return result(
    make("p", {}, lost.length ? "Unlocking lifted this:" : "Unlocking found nothing that it could lift."),
    lost.length > 0 && list(lost),
    make("p", {}, holds.length ? "This still applies:" : "Nothing else applies."),
    holds.length > 0 && list(holds.map(holdWords)),
  );
}

function erased({ hasAccount }) {
  return result(make("p", {}, `Its history is erased.${hasAccount ? " The account that has it stays." : ""}`));
}

/** `changed` takes the result to show, once the search is to be shown afresh. */
export function standingPanel(slot, standing, said, changed) {
  const { target, holds, hasAccount } = standing;
  const page = ({ refusals, cursor }) => ({ rows: refusals, cursor });
  const row = (step) => [moment(step.at), step.context, resultWords(step.result, step.rule), step.ip];
  const refusals = paged(
    page(standing),
    async ({ post }, cursor) => page(await post("targets/search", { target, cursor })),
    (rows) => records("Refusals", ["when", "context", "why it was refused", "from"], rows.map(row)),
  );
  const hasRefusals = standing.refusals.length > 0 || Boolean(standing.cursor);
  return panel(
    make("span", { className: "as-typed" }, target),
    holds.length
      ? make("div", { className: "holds" }, list(holds.map(holdWords)))
      : make("p", {}, "No lock or quota holds it back."),
    !hasAccount && make("p", {}, "No account has it."),
    actions(
      slot.action("Unlock", { path: "targets/unlock", body: { target }, done: (it) => changed(unlocked(it)) }),
      slot.action("Erase", {
        path: "targets/erase",
        body: { target },
        question: `Erase the history of ${target}? This cannot be undone.`,
        done: (it) => changed(erased(it), { story: undefined }),
      }),
    ),
    said,
    hasRefusals && make("h3", {}, "Refused requests"),
    hasRefusals && refusals,
  );
}
