// Strings become text nodes here. Nothing in the console is ever parsed as HTML.
const isShown = (child) => child !== undefined && child !== null && child !== false;

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(isShown));
  return element;
}

export function byId(id) {
  return document.getElementById(id);
}

/** Replaces what is in `element`. If that had the focus, the element takes it, so a keyboard keeps its place. */
export function fill(element, ...children) {
  const hadFocus = element.contains(document.activeElement);
  element.replaceChildren(...children.filter(isShown));
  if (hadFocus && !element.contains(document.activeElement)) {
    element.tabIndex = -1;
    element.focus({ preventScroll: true });
  }
}

export function panel(title, ...children) {
  return make("section", {}, make("h2", {}, title), ...children);
}

export function button(label, onclick) {
  return make("button", { type: "button", onclick }, label);
}

export function actions(...children) {
  return make("div", { className: "actions" }, ...children);
}

export function list(sentences) {
  return make("ul", {}, ...sentences.map((sentence) => make("li", {}, sentence)));
}

export function table(label, headings, rows, className = "") {
  if (!rows.length) return make("p", {}, "Nothing yet.");
  const head = make("thead", {}, make("tr", {}, ...headings.map((heading) => make("th", {}, heading))));
  const body = make("tbody", {}, ...rows.map((row) => make("tr", {}, ...row.map((cell) => make("td", {}, cell)))));
  return make(
    "div",
    { className: "scroll", tabIndex: 0, role: "group", ariaLabel: label },
    make("table", { className }, head, body),
  );
}

/** A table whose rows make sense with no headings, so that a phone can wrap each row. */
export function records(label, headings, rows) {
  return table(label, headings, rows, "records");
}

export function sized(className, side, share) {
  const shape = make("span", { className });
  shape.style[side] = `${100 * share}%`;
  return shape;
}

export function when(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

export function moment(time) {
  return make("time", { dateTime: time }, when(time));
}
