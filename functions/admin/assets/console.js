import { charts } from "./charts.js";
import { make, panel, table, when, words } from "./dom.js";
import { Countersign } from "./form.js";
import { trust } from "./guard.js";
import { currentView, forgetView, goTo } from "./history.js";
import { askWhatToKeep, resets, waysIn } from "./ways-in.js";

const client = new Countersign({ cookie: true });
const [gate, desk, search, range, signOut] = ["gate", "desk", "search", "range", "sign-out"].map((id) =>
  document.getElementById(id),
);
const fill = (id, ...children) => document.getElementById(id).replaceChildren(...children);
const admin = (path, body, method = "POST") => client.asUser(method, `/admin/${path}`, body);
let shown = new AbortController();

/** A call for what is on show. It is dropped when that is cleared, so a slow reply cannot land under another person. */
const lookUp = (path, body, method = "POST") => client.asUser(method, `/admin/${path}`, body, { signal: shown.signal });

function clearResults() {
  shown.abort();
  shown = new AbortController();
  for (const id of ["standing", "story", "found", "account"]) fill(id);
}

/** Shows a refusal. One that is about the sign-in leads back to the form. */
async function attempt(work) {
  fill("problem");
  try {
    await work();
  } catch (error) {
    if (error.name === "AbortError") return;
    fill("problem", error.message || "The service could not be reached.");
    document.getElementById("problem").scrollIntoView({ block: "nearest" });
    if (error.status === 401 || error.status === 403) showGate();
  }
}

function action(label, work, question) {
  return make("button", { type: "button", onclick: () => (!question || confirm(question)) && attempt(work) }, label);
}

/** An action after which the search is shown afresh. */
function change(label, path, body, question) {
  const work = async () => {
    await admin(path, body);
    if (path === "targets/erase") goTo({ story: undefined });
    await find();
  };
  return action(label, work, question);
}

function showGate() {
  desk.hidden = signOut.hidden = true;
  clearResults();
  fill("charts");
  const form = make("countersign-form", { client });
  for (const [name, value] of Object.entries({ mode: "signin", accept: "email", "code-only": "", "skip-nickname": "" }))
    form.setAttribute(name, value);
  gate.replaceChildren(form);
}

async function showDesk() {
  const { target, status, hours } = currentView();
  search.elements.target.value = target;
  search.elements.status.value = status;
  range.elements.hours.value = hours;
  clearResults();
  // The charts come first, as the test of who is an admin: a search can be refused for what was typed.
  await showCharts();
  gate.replaceChildren();
  desk.hidden = signOut.hidden = false;
  await find();
}

async function showCharts() {
  fill("charts", ...charts((await admin("statistics", undefined, "GET")).slice(-currentView().hours)));
}

async function find(cursor, earlier = []) {
  // Before the call, so that a search which fails leaves nobody's buttons behind.
  if (!cursor) clearResults();
  const { target, status, story } = currentView();
  const found = await lookUp("challenges/search", { target, status, cursor });
  const all = [...earlier, ...found.challenges];
  const rows = all.map((one) => [
    when(one.createdAt),
    one.target,
    one.context,
    one.status,
    action("Story", () => {
      goTo({ story: one.challengeId });
      return showStory(one.challengeId);
    }),
  ]);
  const more =
    found.cursor &&
    make(
      "div",
      { className: "actions" },
      action("More", () => find(found.cursor, all)),
    );
  fill(
    "found",
    panel("Challenges", table("Challenges", ["started", "target", "context", "status", "details"], rows), more),
  );
  if (cursor) return;
  if (found.standing) showStanding(found.standing);
  // "My code never came" is nearly always about the latest one.
  const told = story ?? (found.standing && all[0]?.challengeId);
  await Promise.all([told && showStory(told), found.standing?.hasAccount && showAccount(found.standing.target)]);
}

function showStanding({ target, lockedUntil, suppressed, hasAccount, refusals }) {
  const facts = [
    lockedUntil ? `Locked until ${when(lockedUntil)}.` : "Not locked.",
    suppressed && "Mail is suppressed, after a bounce or a complaint.",
    !hasAccount && "No account has it.",
  ];
  const rows = refusals.map((step) => [when(step.at), step.context, words(step.result), step.ip]);
  const erase = change("Erase", "targets/erase", { target }, `Erase the history of ${target}? This cannot be undone.`);
  const actions = make("div", { className: "actions" }, change("Unlock", "targets/unlock", { target }), erase);
  fill(
    "standing",
    panel(
      target,
      make("p", {}, facts.filter(Boolean).join(" ")),
      rows.length > 0 && table("Refusals", ["when", "context", "refused for", "from"], rows),
      actions,
    ),
  );
}

async function showStory(id) {
  const story = await lookUp(`challenges/${id}`, undefined, "GET");
  const steps = (list, what) =>
    list.map((step) => [step.at, what, words(step.result), [step.ip, step.userAgent].filter(Boolean).join(", ")]);
  const sends = story.dispatches.flatMap((send) => [
    [
      send.at,
      `${send.channel} by ${send.provider}`,
      send.status === "failed" ? "failed" : "accepted",
      send.detail ?? send.messageId,
    ],
    ...send.receipts.map((receipt) => [receipt.at, `receipt from ${send.provider}`, words(receipt.status), ""]),
  ]);
  const timeline = [...steps(story.requests, "code asked for"), ...sends, ...steps(story.attempts, "code entered")];
  const rows = timeline.sort((a, b) => a[0].localeCompare(b[0])).map(([at, ...rest]) => [when(at), ...rest]);
  const summary = `${story.target}, ${story.context}: ${story.status}. Tries left: ${story.attemptsRemaining}.`;
  const cancel =
    ["pending", "sent"].includes(story.status) &&
    make("div", { className: "actions" }, change("Cancel this code", `challenges/${id}/cancel`));
  fill(
    "story",
    panel("Timeline", make("p", {}, summary), table("Timeline", ["when", "what", "result", "detail"], rows), cancel),
  );
  document.getElementById("story").scrollIntoView({ block: "nearest" });
}

async function secure(id) {
  const keep = askWhatToKeep();
  if (!keep) return;
  await admin(`users/${id}/secure`, { keep });
  // What was searched for may have been the thief's, and the account no longer has it.
  goTo({ target: keep, story: undefined });
  search.elements.target.value = keep;
  await find();
}

async function showAccount(target) {
  const { user, disabled, audit } = await lookUp("users/search", { target });
  const facts = [
    user.nickname,
    user.email,
    user.phone,
    (user.twoFactor || user.totp) && "second factor on",
    disabled && "disabled",
    user.id,
  ];
  const actions = make(
    "div",
    { className: "actions" },
    disabled
      ? change("Enable", `users/${user.id}/enable`)
      : change("Disable", `users/${user.id}/disable`, undefined, "Disable this account, and sign it out?"),
    ...resets(user).map(([label, route, question]) => change(label, `users/${user.id}/${route}`, undefined, question)),
    action("Secure account", () => secure(user.id)),
  );
  const rows = audit.map((record) => [
    when(record.at),
    words(record.action),
    words(record.result),
    record.actor ?? record.ip,
  ]);
  fill(
    "account",
    panel(
      "Account",
      make("p", {}, facts.filter(Boolean).join(" · ")),
      waysIn(user),
      actions,
      table("Audit", ["when", "what", "result", "by"], rows),
    ),
  );
}

search.addEventListener("submit", (event) => {
  event.preventDefault();
  goTo({ ...Object.fromEntries(new FormData(search)), story: undefined });
  attempt(() => find());
});
range.addEventListener("change", () => {
  goTo({ hours: range.elements.hours.value });
  attempt(showCharts);
});
document.getElementById("trust").addEventListener("submit", (event) => {
  event.preventDefault();
  fill("trusted");
  attempt(async () => fill("trusted", await trust(event.target, admin)));
});
addEventListener("popstate", () => desk.hidden || attempt(showDesk));
gate.addEventListener("countersign-signed-in", () => attempt(showDesk));
signOut.addEventListener("click", () => {
  forgetView();
  attempt(() => client.logout().finally(showGate));
});
attempt(async () => ((await client.accessToken()) ? showDesk() : showGate()));
