import type { Schemas } from "../client.js";
import type { Wanted } from "./flows.js";
import type { Word } from "./strings.js";

/** A change to the account, as data, so that it can wait while the person confirms who they are. */
export type Change =
  | ["update", Schemas["Changes"]]
  | ["addTarget", Wanted]
  | ["remove", "phone" | "telegram"]
  | ["setUpApp", lead?: Word]
  | ["newCodes"]
  | ["removeApp"]
  | ["addPasskey"]
  | ["renamePasskey", id: string, name: string]
  | ["removePasskey", id: string]
  | ["link", Schemas["NewIdentity"]]
  | ["unlink", Schemas["IdentityProvider"]]
  | ["endSession", id: string]
  | ["signOutEverywhere"]
  | ["deleteAccount"];

/** The screens that a reload draws again, with what each needs. The code's screen follows its `Challenge`. */
export interface StepData {
  password: { email: string };
  app: Schemas["SecondFactor"];
  redeem: { proof: string; idempotencyKey: string };
  newPassword: { proof: string; username: string };
  signedIn: { resumedAt?: number };
  newTarget: "email" | "phone";
  edit: "nickname" | "password" | { passkey: string; name: string };
  question: { text: Word; subject?: string; action: Word; change: Change };
  appSetup: Schemas["NewApp"] & { lead?: Word };
  recoveryCodes: string[];
}

export type Step = { [Name in keyof StepData]: [Name, StepData[Name]] }[keyof StepData];

/** A change that waits for a sign-in. */
export interface Errand {
  /** Absent if it holds a secret, which is kept only in memory. */
  change?: Change;
  /** Where it was asked for. */
  from?: Step;
}

export type Offer = ["password"] | ["address", string] | ["nickname"] | ["passkey"];

/** Where the person is. It is kept in `sessionStorage`, so it never holds a password. */
export interface Progress {
  /** The account that is shown. The rest is dropped when it is no longer the one that is signed in. */
  userId?: string;
  step?: Step;
  errand?: Errand;
  /** What is still to be offered between a sign-in and its event. */
  offers?: Offer[];
}
