/** Seconds for the surrounding form to reach its backend. */
const MARGIN = 10;

/** What the element is to a surrounding `<form>`: a proof for as long as one lasts, and otherwise invalid. */
export class ProofField {
  #watch?: ReturnType<typeof setInterval>;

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
    this.internals.setFormValue(null);
    this.internals.setValidity({ valueMissing: Boolean(complaint) }, complaint);
  }

  hold(proof: string): void {
    this.clear();
    this.internals.setFormValue(proof);
    // Its length and not its end, since the device's date may be wrong. A timeout would not count a sleep.
    const { iat, exp } = JSON.parse(atob((proof.split(".")[1] ?? "").replaceAll("-", "+").replaceAll("_", "/")));
    const endsAt = Date.now() + (exp - iat - MARGIN) * 1000;
    this.#watch = setInterval(() => Date.now() >= endsAt && this.onExpiry(), 250);
  }
}
