// The page as a whole: signing in and out, and what is shown when.
import { clearAudit } from "./audit.js";
import { charts } from "./charts.js";
import { byId, fill, make } from "./dom.js";
import { clearGuard, showGuard } from "./guard.js";
import { currentView, forgetViews, goTo } from "./history.js";
import { clearSearch, showSearch } from "./search.js";
import { client, problem, Slot, signIn } from "./slot.js";

const REFRESH_MS = 60_000;
const [gate, desk, search, range, signOut] = ["gate", "desk", "search", "range", "sign-out"].map(byId);
const figures = new Slot(byId("charts"));
let isSignedIn = false;

function tell(error) {
  fill(byId("problem"), error && problem(error));
}

/** Leaves nothing of what was looked at, on the page or behind Back. */
function showGate(error) {
  isSignedIn = false;
  desk.hidden = signOut.hidden = true;
  for (const clear of [forgetViews, clearSearch, clearGuard, clearAudit]) clear();
  figures.clear();
  search.reset();
  const form = make("countersign-form", { client });
  for (const [name, value] of Object.entries({ mode: "signin", accept: "email", "code-only": "", "skip-nickname": "" }))
    form.setAttribute(name, value);
  fill(gate, make("p", {}, "Use your work address. Only addresses at this service's admin domains are let in."), form);
  tell(error);
}

async function showDesk() {
  const { target, status, hours } = currentView();
  search.elements.target.value = target;
  search.elements.status.value = status;
  range.elements.hours.value = hours;
  isSignedIn = true;
  tell();
  // Any one answer shows whether this is an admin, so a panel that fails or hangs holds up no other.
  await Promise.race([showSearch(), showCharts(), showGuard()]);
  if (!isSignedIn) return;
  fill(gate);
  desk.hidden = signOut.hidden = false;
}

function showCharts() {
  const draw = async ({ get }) => {
    fill(byId("counted"));
    const hours = await get("statistics");
    fill(byId("counted"), `Counted at ${new Date().toLocaleTimeString()}`);
    return charts(hours.slice(-currentView().hours));
  };
  return figures.show(draw, { keep: true });
}

/** Not under someone who is reading a chart with the keyboard. */
function refreshCharts() {
  if (isSignedIn && !document.hidden && !figures.element.contains(document.activeElement)) showCharts();
}

async function start() {
  try {
    await ((await client.accessToken()) ? showDesk() : showGate());
  } catch (error) {
    showGate(error);
  }
}

search.addEventListener("submit", (event) => {
  event.preventDefault();
  goTo({ ...Object.fromEntries(new FormData(search)), story: undefined, user: undefined });
  tell();
  showSearch();
  showCharts();
});
for (const type of ["change", "submit"])
  range.addEventListener(type, (event) => {
    event.preventDefault();
    goTo({ hours: range.elements.hours.value });
    showCharts();
  });
signOut.addEventListener("click", () => {
  const mayLiveOn = () => showGate(new Error("The service could not be told, so the sign-in may not have ended."));
  client.logout().then(() => showGate(), mayLiveOn);
});
signIn.addEventListener("refused", ({ detail }) => isSignedIn && showGate(detail));
gate.addEventListener("countersign-signed-in", showDesk);
addEventListener("popstate", () => isSignedIn && showDesk());
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
document.addEventListener("visibilitychange", refreshCharts);
setInterval(refreshCharts, REFRESH_MS);
start();
