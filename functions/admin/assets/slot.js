// Every call of the console goes through a slot, so that all wait, fail and are dropped in one way.
import { actions, button, byId, fill, make } from "./dom.js";
import { Countersign } from "./form.js";

export const client = new Countersign({ cookie: true });
/** It dispatches `refused` when the service no longer takes the sign-in. */
export const signIn = new EventTarget();

export function problem(error) {
  return make("p", { className: "problem", role: "alert" }, error.message || "The service could not be reached.");
}

/** A place on the page. What it is still waiting for is dropped when it is given something else to show. */
export class Slot {
  #pending = new AbortController();
  #isChanging = false;

  constructor(element) {
    this.element = element;
  }

  clear() {
    this.#pending.abort();
    this.#pending = new AbortController();
    this.element.ariaBusy = null;
    fill(this.element);
  }

  /** Shows the nodes that `draw` gives, or why it failed. With `keep`, what is there stays until then. */
  async show(draw, { keep = false } = {}) {
    this.#pending.abort();
    this.#pending = new AbortController();
    const { signal } = this.#pending;
    if (!keep) fill(this.element, make("p", { className: "waiting" }, "Loading…"));
    this.element.ariaBusy = "true";
    const again = () => actions(button("Try again", () => this.show(draw)));
    const nodes = await draw(this.#calls(signal)).catch((error) => [problem(error), error.status !== 400 && again()]);
    if (signal.aborted) return;
    this.element.ariaBusy = null;
    fill(this.element, ...nodes);
  }

  /** Posts a change, one at a time. Its refusal is shown after `place`, and `done` takes its reply. */
  async change(place, { path, body, question, done }) {
    if (this.#isChanging || (question && !confirm(question))) return;
    const { signal } = this.#pending;
    for (const old of this.element.querySelectorAll(".problem, .result")) old.remove();
    this.#isChanging = true;
    place.ariaBusy = "true";
    try {
      // It is not aborted, since that would not undo it.
      const reply = await this.#calls().post(path, body);
      if (signal.aborted) fill(byId("problem"), make("p", { role: "status" }, "Your earlier change has been made."));
      else done(reply);
    } catch (error) {
      const shown = problem(error);
      if (place.isConnected) place.after(shown);
      else fill(byId("problem"), shown);
      shown.scrollIntoView({ block: "nearest" });
    } finally {
      this.#isChanging = false;
      place.ariaBusy = null;
    }
  }

  /** A button for `change`. */
  action(label, change, place) {
    return button(label, ({ target }) => this.change(place ?? target.parentElement, change));
  }

  /** Puts a change's result in view, and the focus on it. */
  reveal() {
    this.element.querySelector(".result")?.focus();
  }

  #calls(signal) {
    const call = async (method, path, body) => {
      try {
        const reply = await client.asUser(method, `/admin/${path}`, body, { signal });
        signal?.throwIfAborted();
        return reply;
      } catch (error) {
        if ([401, 403].includes(error.status)) signIn.dispatchEvent(new CustomEvent("refused", { detail: error }));
        throw error;
      }
    };
    return { get: (path) => call("GET", path), post: (path, body) => call("POST", path, body) };
  }
}

export function result(...children) {
  return make("div", { className: "result", role: "status", tabIndex: -1 }, ...children);
}

/** A list that goes on. `load` gives the page after a cursor, as `rows` and the next `cursor`. */
export function paged(first, load, draw) {
  const [box, more] = [make("div"), new Slot(make("div"))];
  const showFrom = (earlier, page) => {
    const rows = [...earlier, ...page.rows];
    const scrolled = box.firstChild?.scrollTop;
    fill(box, draw(rows));
    box.firstChild.scrollTop = scrolled;
    const next = () => more.show(async (calls) => showFrom(rows, await load(calls, page.cursor)), { keep: true });
    return [Boolean(page.cursor) && actions(button("More", next))];
  };
  fill(more.element, ...showFrom([], first));
  return make("div", {}, box, more.element);
}
