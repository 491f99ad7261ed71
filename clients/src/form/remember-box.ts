import { h } from "./dom.js";
import type { Say } from "./strings.js";

/** "Remember this device". It is one box, so that the choice follows the person from one second factor to another. */
export class RememberBox {
  readonly #input = h("input", { type: "checkbox" });

  constructor(private readonly say: Say) {}

  /** `undefined` for no, which leaves the field out of a call. */
  get isTicked(): true | undefined {
    return this.#input.checked || undefined;
  }

  clear(): void {
    this.#input.checked = false;
  }

  /** It goes before the code, whose last digit submits. */
  draw(): HTMLElement {
    return h("label", { part: "label remember" }, this.#input, this.say("remember"));
  }
}
