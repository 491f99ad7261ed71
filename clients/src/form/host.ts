/** What belongs to the element, and so outlasts a change of its attributes. */
export interface Host {
  root: ShadowRoot;
  /** The target as it was typed, and the country that was picked for it. */
  typed?: string;
  country?: string;
  holdProof(proof: string): void;
  clearProof(): void;
}
