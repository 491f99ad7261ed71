// Challenges, and one challenge's timeline.
import { actions, button, make, moment, panel, records } from "./dom.js";
import { paged, result } from "./slot.js";
import { resultWords } from "./words.js";

export function challengesPanel(found, search, tell) {
  const page = ({ challenges, cursor }) => ({ rows: challenges, cursor });
  const row = (one) => [
    moment(one.createdAt),
    one.target,
    one.context,
    one.status,
    button("Story", () => tell(one.challengeId)),
  ];
  return panel(
    "Challenges",
    paged(
      page(found),
      async ({ post }, cursor) => page(await post("challenges/search", { ...search, cursor })),
      (rows) => records("Challenges", ["started", "target", "context", "status", "details"], rows.map(row)),
    ),
  );
}

function timeline({ requests, dispatches, attempts, cursor }) {
  const step = (what) => (it) => [
    it.at,
    what,
    resultWords(it.result, it.rule),
    [it.ip, it.userAgent].filter(Boolean).join(", "),
  ];
  const sends = dispatches.flatMap((send) => [
    [
      send.at,
      `${send.channel} by ${send.provider}`,
      resultWords(send.status === "failed" ? "failed" : "accepted"),
      send.detail ?? send.messageId,
    ],
    ...send.receipts.map((receipt) => [receipt.at, `receipt from ${send.provider}`, resultWords(receipt.status), ""]),
  ]);
  return { rows: [...requests.map(step("code asked for")), ...sends, ...attempts.map(step("code entered"))], cursor };
}

export function storyPanel(slot, story, said, changed) {
  const path = `challenges/${story.challengeId}`;
  const inOrder = (rows) =>
    rows.toSorted((a, b) => Date.parse(a[0]) - Date.parse(b[0])).map(([at, ...rest]) => [moment(at), ...rest]);
  const done = () => changed(result(make("p", {}, "The code is cancelled.")));
  return panel(
    "Timeline",
    make("p", {}, `${story.target}, ${story.context}: ${story.status}. Tries left: ${story.attemptsRemaining}.`),
    paged(
      timeline(story),
      async ({ get }, cursor) => timeline(await get(`${path}?cursor=${cursor}`)),
      (rows) => records("Timeline", ["when", "what", "result", "detail"], inOrder(rows)),
    ),
    ["pending", "sent"].includes(story.status) &&
      actions(slot.action("Cancel this code", { path: `${path}/cancel`, done })),
    said,
  );
}
