import { claims } from "../claims.js";

/** Seconds for the surrounding form to reach its backend. */
const MARGIN = 10;
/** A page that is still here after this long did not leave by its form, which may then be sent again. */
const LEAVES_WITHIN_MS = 10_000;

/** What the element is to a surrounding `<form>`: a proof for as long as one lasts, and otherwise invalid. */
export class ProofField {
  #watch?: ReturnType<typeof setInterval>;
  #submitted?: Event;

  /** A proof is spent once, so after a double click the person would see only the second post's refusal. */
  readonly #dropRepeat = (event: Event): void => {
    const first = this.#submitted;
    if (first && !first.defaultPrevented && event.timeStamp - first.timeStamp < LEAVES_WITHIN_MS)
      event.preventDefault();
    else this.#submitted = event;
  };

  constructor(
    private readonly internals: ElementInternals,
    private readonly onExpiry: () => void,
  ) {}

  get isInForm(): boolean {
    return this.internals.form !== null;
  }

  /** With a `complaint`, the surrounding form cannot be submitted. */
  clear(complaint?: string): void {
    clearInterval(this.#watch);
    this.#submitted = undefined;
    this.internals.setFormValue(null);
    this.internals.setValidity({ valueMissing: Boolean(complaint) }, complaint);
  }

  hold(proof: string): void {
    this.clear();
    this.internals.setFormValue(proof);
    this.internals.form?.addEventListener("submit", this.#dropRepeat);
    // Its length and not its end, since the device's date may be wrong. A timeout would not count a sleep.
    const { iat, exp } = claims(proof);
    const endsAt = Date.now() + (exp - iat - MARGIN) * 1000;
    this.#watch = setInterval(() => Date.now() >= endsAt && this.onExpiry(), 250);
  }
}
