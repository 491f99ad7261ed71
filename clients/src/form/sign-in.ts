// From a credential to `countersign-signed-in`.
import type { Sent } from "../challenge.js";
import type { CallOptions, Schemas } from "../client.js";
import { isTokenRefusal } from "../errors.js";
import { finishErrand } from "./changes.js";
import { h } from "./dom.js";
import type { StepData } from "./progress.js";
import type { Steps } from "./steps.js";
import { isolated, type Word } from "./strings.js";
import { offersFor } from "./welcome.js";

type Credential = Schemas["Login"] | Schemas["TokenRequest"];

/** A page that reloads itself on the event would otherwise never stop. */
const REPEATS_AFTER_MS = 5000;

export async function signIn(steps: Steps, credential: Credential, more?: CallOptions): Promise<void> {
  const body = { ...credential, reauthenticate: (steps.progress.errand && steps.user && true) || undefined };
  const options = { ...steps.options, ...more };
  return signedIn(steps, await ("password" in body ? steps.api.login(body, options) : steps.api.signIn(body, options)));
}

/** For what the person can simply try again, such as a passkey. */
export async function signInOrSay(steps: Steps, credential: Credential, refused: Word): Promise<void> {
  const { userId } = steps.progress;
  await signIn(steps, credential).catch(async (error) => {
    if (!isTokenRefusal(error)) throw error;
    // It may be the sign-in being confirmed that has ended.
    if (userId) await steps.api.me(steps.options);
    steps.frame.complain(steps.say(refused));
  });
}

export function signInWithIdToken(steps: Steps, token: Schemas["NewIdentity"]): Promise<void> {
  return signInOrSay(steps, token, "providerRefused");
}

/** A step of its own, so that a lost connection here can be tried again without a new code. */
export function redeem(steps: Steps, { proof, idempotencyKey }: StepData["redeem"]): Promise<void> {
  const submit = (): Promise<void> => signIn(steps, { proof }, { idempotencyKey });
  steps.frame.show({ title: "signIn", below: [steps.frame.button("continue"), steps.startOverLink()], submit });
  return submit();
}

/** Goes on from the reply to a first or a second factor. */
export async function signedIn(steps: Steps, reply: Schemas["SignIn"]): Promise<void> {
  if ("secondFactor" in reply) {
    const { ticket, methods, ...sent } = reply.secondFactor;
    return methods?.includes("totp") ? steps.go(["app", reply.secondFactor]) : awaitText(steps, ticket, sent);
  }
  const { errand, offers } = steps.progress;
  [steps.user, steps.tokens] = [reply.user, reply];
  steps.remember.clear();
  steps.keep({ userId: reply.user.id, errand: undefined, offers: errand ? offers : offersFor(steps, reply) });
  if (!errand) return steps.go();
  if (!offers) steps.announce("signed-in", reply);
  return finishErrand(steps, errand);
}

export function awaitText(steps: Steps, ticket: string, sent: Sent): void {
  steps.keep({ step: undefined });
  steps.challenge.adopt({ context: "second_factor", ticket }, sent);
}

/** Nothing more stands between the sign-in and its event. */
export async function finishSignIn(steps: Steps, user: Schemas["User"]): Promise<void> {
  const tokens = steps.tokens ?? (await steps.load(steps.api.refresh(steps.options)));
  const isForAccount = steps.mode === "account";
  steps.tokens = undefined;
  steps.keep({ offers: undefined, step: isForAccount ? undefined : ["signedIn", {}] });
  if (!isForAccount) showSignedIn(steps, user);
  steps.announce("signed-in", { ...tokens, user });
  if (isForAccount) await steps.go();
}

export async function resumeSignedIn(steps: Steps, { resumedAt = 0 }: StepData["signedIn"]): Promise<void> {
  const tokens = await steps.load(steps.api.refresh(steps.options));
  const announce = (): void => steps.announce("signed-in", tokens);
  const isLooping = Math.abs(Date.now() - resumedAt) < REPEATS_AFTER_MS;
  steps.keep({ step: ["signedIn", { resumedAt: Date.now() }] });
  showSignedIn(steps, tokens.user, isLooping ? announce : undefined);
  if (!isLooping) announce();
}

function showSignedIn(steps: Steps, user: Schemas["User"], submit?: () => void): void {
  const { frame, say } = steps;
  frame.show({
    title: "done",
    above: [h("p", { part: "lead success" }, say("signedIn")), frame.lead("signedInAs", accountName(user))],
    below: [submit && frame.button("continue"), frame.link("signOut", () => signOut(steps))],
    submit,
  });
}

export function accountName({ email, phone, nickname, id }: Schemas["User"]): string {
  return isolated(email ?? phone ?? nickname ?? id);
}

export async function signOut(steps: Steps, everywhere?: boolean): Promise<void> {
  await steps.api.logout(everywhere, { ...steps.options, staysIfUnanswered: true });
  await signedOut(steps, "signedOut");
}

export async function signedOut(steps: Steps, note: Word): Promise<void> {
  steps.host.typed = undefined;
  steps.forget();
  await steps.startOver();
  steps.frame.tell(undefined, steps.say(note));
  steps.announce("signed-out", {});
}
