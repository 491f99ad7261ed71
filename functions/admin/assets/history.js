// The view is in the history entry's state, so Back and a reload keep it. A target never goes in the address,
// which gets copied, synced and logged.
const FIRST_VIEW = { target: "", status: "", hours: "24", story: undefined };

export function currentView() {
  return { ...FIRST_VIEW, ...history.state };
}

export function goTo(changes) {
  const view = { ...currentView(), ...changes };
  if (JSON.stringify(view) !== JSON.stringify(currentView())) history.pushState(view, "");
}

export function forgetView() {
  history.replaceState(null, "");
}
