// Strings become text nodes here. Nothing in the console is ever parsed as HTML.
export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter((child) => child !== undefined && child !== null && child !== false));
  return element;
}

export function panel(title, ...children) {
  return make("section", {}, make("h2", {}, title), ...children);
}

export function table(label, headings, rows) {
  if (!rows.length) return make("p", {}, "Nothing yet.");
  const head = make("thead", {}, make("tr", {}, ...headings.map((heading) => make("th", {}, heading))));
  const body = make("tbody", {}, ...rows.map((row) => make("tr", {}, ...row.map((cell) => make("td", {}, cell)))));
  return make(
    "div",
    { className: "scroll", tabIndex: 0, role: "group", ariaLabel: label },
    make("table", {}, head, body),
  );
}

export function sized(className, side, share) {
  const shape = make("span", { className });
  shape.style[side] = `${100 * share}%`;
  return shape;
}

export function when(time) {
  return new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
}

export function words(name) {
  return name.replaceAll("_", " ");
}
