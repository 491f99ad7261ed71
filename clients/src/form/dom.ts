export type Child = Node | string | false | null | undefined;

/** Strings become text nodes, so nothing here is ever parsed as HTML. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Record<string, string> = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter((child): child is Node | string => Boolean(child)));
  return element;
}

export function link(text: string, onclick: () => void, part = "link"): HTMLButtonElement {
  return Object.assign(h("button", { type: "button", part }, text), { onclick });
}

/** Writing the same text again would make a screen reader repeat it. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}
