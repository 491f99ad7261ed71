// Every change to an account comes through here, so that each survives the person's confirming who they are.
import { claims } from "../claims.js";
import { hasCode, isTokenRefusal } from "../errors.js";
import { sendCode } from "./code-step.js";
import { deviceName } from "./device-name.js";
import type { Wanted } from "./flows.js";
import type { Change, Errand } from "./progress.js";
import { signedOut, signOut } from "./sign-in.js";
import type { Steps } from "./steps.js";

/** A sign-in is fresh for ten minutes, and a code needs some of them to arrive. */
const FRESH_ENOUGH_SECONDS = 8 * 60;

export async function change(steps: Steps, wanted: Change): Promise<void> {
  try {
    await make(steps, wanted);
  } catch (error) {
    if (!hasCode(error, "AUTH_NOT_FRESH")) throw error;
    await signInFirst(steps, wanted);
  }
}

export function signInFirst(steps: Steps, change: Change): Promise<void> {
  const holdsSecret = change[0] === "link" || (change[0] === "update" && change[1].password);
  steps.waitingChange = change;
  steps.keep({ errand: { change: holdsSecret ? undefined : change, from: steps.progress.step } });
  return steps.startOver();
}

/** A change that fails now, or that a reload has lost, leads back to where it was asked for. */
export async function finishErrand(steps: Steps, errand: Errand): Promise<void> {
  const wanted = errand.change ?? steps.waitingChange;
  steps.waitingChange = undefined;
  steps.keep({ step: errand.from });
  if (!wanted) {
    await steps.go(errand.from);
    return steps.frame.complain(steps.say("notChanged"));
  }
  if (wanted[0] === "addTarget") steps.host.typed = wanted[1].email ?? wanted[1].phone ?? "";
  const { signal } = steps.frame;
  await change(steps, wanted).catch(async (error) => {
    if (!signal?.aborted) await steps.go(steps.progress.step);
    throw error;
  });
}

/** Goes on to the next offer after a sign-in, or else back to the account page. */
export async function changed(steps: Steps): Promise<void> {
  const offers = steps.progress.offers?.slice(1);
  steps.keep({ step: undefined, offers });
  await steps.resume();
  if (!offers) steps.frame.tell(undefined, steps.say("changed"));
}

async function make(steps: Steps, wanted: Change): Promise<void> {
  const { api, options } = steps;
  // What is gone already may have gone by this very call, with its reply lost.
  const removing = (call: Promise<void>): Promise<unknown> =>
    call.catch((error) => hasCode(error, "OTP_NOT_FOUND") || Promise.reject(error));
  const saving = (call: Promise<unknown>): Promise<void> => call.then(() => changed(steps));
  switch (wanted[0]) {
    case "update":
      return saving(api.updateMe(wanted[1], options));
    case "addTarget":
      return addTarget(steps, wanted[1]);
    case "remove":
      return saving(api.remove(wanted[1], options));
    case "setUpApp":
      return steps.go(["appSetup", { ...(await api.startTotp(options)), lead: wanted[1] }]);
    case "newCodes":
      return steps.go(["recoveryCodes", (await api.renewRecoveryCodes(options)).recoveryCodes]);
    case "removeApp":
      return saving(api.removeTotp(options));
    case "addPasskey":
      return saving(api.createPasskey({ name: deviceName(navigator.userAgent) }, options));
    case "renamePasskey":
      return saving(api.renamePasskey(wanted[1], wanted[2], options));
    case "removePasskey":
      return saving(removing(api.removePasskey(wanted[1], options)));
    case "link":
      return saving(api.linkIdentity(wanted[1], options));
    case "unlink":
      return saving(removing(api.unlinkIdentity(wanted[1], options)));
    case "endSession":
      return saving(removing(api.endSession(wanted[1], options)));
    case "signOutEverywhere":
      return signOut(steps, true);
    case "deleteAccount":
      await api.deleteAccount(options);
      return signedOut(steps, "deleted");
  }
}

/** The service would send the code and refuse it only when it is typed, so the sign-in is looked at first. */
async function addTarget(steps: Steps, to: Wanted): Promise<void> {
  const tokens = await steps.api
    .refresh(steps.options)
    .catch((error) => (isTokenRefusal(error) && !steps.user ? undefined : Promise.reject(error)));
  steps.user = tokens?.user;
  steps.keep({ userId: tokens?.user.id });
  const { iat, auth_time, amr } = claims(tokens?.accessToken);
  const isFresh = iat - auth_time < FRESH_ENOUGH_SECONDS && !amr?.includes("trusted_device");
  if (!tokens || (to.context === "signup" && !isFresh)) return signInFirst(steps, ["addTarget", to]);
  return sendCode(steps, { ...to, signedIn: true });
}
