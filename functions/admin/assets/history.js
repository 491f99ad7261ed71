// Back and a reload keep the view. A target never goes in the address, which gets copied, synced and logged, nor in
// a history entry, which outlasts signing out. An entry holds only the name of a view in this tab's storage.
const FIRST_VIEW = { target: "", status: "", hours: "24", story: undefined, user: undefined };
const KEY = "countersign-console:views";

const views = () => JSON.parse(sessionStorage.getItem(KEY) ?? "{}");

export function currentView() {
  return { ...FIRST_VIEW, ...views()[history.state] };
}

/** With `replace`, Back skips the view that was on show. */
export function goTo(changes, { replace = false } = {}) {
  const view = { ...currentView(), ...changes };
  if (JSON.stringify(view) === JSON.stringify(currentView())) return;
  const name = crypto.getRandomValues(new Uint32Array(2)).join("-");
  sessionStorage.setItem(KEY, JSON.stringify({ ...views(), [name]: view }));
  history[replace ? "replaceState" : "pushState"](name, "");
}

export function forgetViews() {
  sessionStorage.removeItem(KEY);
}
