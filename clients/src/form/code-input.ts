import { plain } from "../digits.js";
import { h } from "./dom.js";

/** A whole code among other words, such as a pasted message. */
function codeAmong(text: string, length: number, letters: boolean): string | undefined {
  const runs = text.match(letters ? /[a-z\d]+/gi : /\d+(?:[\s\p{Pd}]\d+)*/gu) ?? [];
  const whole = [...runs.flatMap((run) => run.split(/\W/)), ...runs.map((run) => run.replace(/\W/g, ""))].filter(
    (run) => run.length === length,
  );
  return whole.find((run) => /\d/.test(run)) ?? whole.find((run) => run === run.toUpperCase()) ?? whole[0];
}

/** One real input, drawn as boxes, so that paste, autofill and screen readers all see a single field. */
export class CodeInput {
  readonly input: HTMLInputElement;
  readonly element: HTMLElement;
  readonly #boxes: HTMLElement[];

  constructor(
    readonly length: number,
    private readonly letters: boolean,
    private readonly onFull: (code: string) => void,
  ) {
    this.input = h("input", {
      id: "code",
      autocomplete: "one-time-code",
      inputmode: letters ? "text" : "numeric",
      autocapitalize: "off",
      spellcheck: "false",
      "aria-describedby": "lead error",
    });
    this.#boxes = Array.from({ length }, () => h("span", { part: "box", "aria-hidden": "true" }));
    this.element = h("div", { part: "code", dir: "ltr" }, ...this.#boxes, this.input);
    this.input.oninput = (event) => {
      if (!(event as InputEvent).isComposing) this.#edited();
    };
    this.input.addEventListener("compositionend", () => this.#edited());
    this.input.onpaste = (event) => {
      const code = codeAmong(plain(event.clipboardData?.getData("text") ?? ""), length, letters);
      if (!code) return;
      event.preventDefault();
      this.fill(code);
    };
    this.input.onclick = () => this.input.setSelectionRange(length, length);
    for (const type of ["keyup", "click", "focus"]) this.input.addEventListener(type, () => this.#draw());
  }

  fill(typed: string): void {
    if (this.input.readOnly) return;
    const text = plain(typed);
    const whole = codeAmong(text, this.length, this.letters) ?? text.replace(this.letters ? /[^a-z\d]/gi : /\D/g, "");
    const [code, before] = [whole.slice(0, this.length), this.#drawn];
    if (this.input.value !== code) this.input.value = code;
    this.#draw();
    // What had to be cut short is a guess at the code, and not worth an attempt until the person has seen it.
    if (whole.length === this.length && code !== before) this.onFull(code);
  }

  get #drawn(): string {
    return this.#boxes.map((box) => box.textContent).join("");
  }

  /** Autofill adds to what was typed. If what it added is a whole code, that code stands alone. */
  #edited(): void {
    const { value, selectionEnd } = this.input;
    const end = selectionEnd ?? value.length;
    const added = value.slice(Math.max(0, end - (value.length - this.#drawn.length)), end);
    this.fill(codeAmong(plain(added), this.length, this.letters) ?? value);
  }

  #draw(): void {
    const caret = Math.min(this.input.selectionStart ?? 0, this.length - 1);
    this.#boxes.forEach((box, place) => {
      box.textContent = this.input.value[place] ?? "";
      box.part.toggle("current", place === caret);
    });
  }
}
