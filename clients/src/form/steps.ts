import type { Countersign, Schemas } from "../client.js";
import type { Frame, Screen } from "./frame.js";
import type { Say } from "./strings.js";

/** What the element lends to a step that has a file of its own. */
export interface Steps {
  api: Countersign;
  frame: Frame;
  say: Say;
  language: string;
  /** Whether the page has opted in, and the browser can. */
  offersPasskeys: boolean;
  show(screen: Screen): void;
  /** For a first factor's `reauthenticate`: whether it confirms someone who is still signed in. */
  confirms(): Promise<boolean>;
  /** Goes on from the reply to a first or a second factor. */
  signedIn(reply: Schemas["SignIn"]): unknown;
  startOver(): void;
}
