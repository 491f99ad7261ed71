import { failure } from "./errors.js";

/** The service's challenge lasts five minutes, and a sign-in page may be open for longer. */
const RENEW_AFTER_MS = 4 * 60_000;

/** False on a server, on a page that is not secure, and in a browser without WebAuthn's JSON methods. */
export function supportsPasskeys(): boolean {
  return typeof globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON === "function";
}

export async function supportsPasskeyAutofill(): Promise<boolean> {
  return supportsPasskeys() && Boolean(await PublicKeyCredential.isConditionalMediationAvailable?.());
}

/** Takes the service's `publicKey`, and gives the `credential` to send back. */
export function createCredential(options: object, signal?: AbortSignal): Promise<Record<string, never>> {
  return askBrowser(signal, () => {
    const json = options as PublicKeyCredentialCreationOptionsJSON;
    return navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(json), signal });
  });
}

export function getCredential(
  options: object,
  signal?: AbortSignal,
  mediation?: CredentialMediationRequirement,
): Promise<Record<string, never>> {
  return askBrowser(signal, () => {
    const publicKey = PublicKeyCredential.parseRequestOptionsFromJSON(options as PublicKeyCredentialRequestOptionsJSON);
    return navigator.credentials.get({ publicKey, signal, mediation });
  });
}

/** Waits for a passkey to be picked from autofill, with a challenge that is never stale. */
export async function pickFromAutofill(
  challenge: () => Promise<{ ticket: string; publicKey: object }>,
  signal?: AbortSignal,
): Promise<{ ticket: string; credential: Record<string, never> }> {
  if (!(await supportsPasskeyAutofill())) throw failure(0, { code: "PASSKEY_UNAVAILABLE" });
  for (;;) {
    const { ticket, publicKey } = await challenge();
    const stale = new AbortController();
    const timer = setTimeout(() => stale.abort(), RENEW_AFTER_MS);
    try {
      const either = AbortSignal.any(signal ? [signal, stale.signal] : [stale.signal]);
      return { ticket, credential: await getCredential(publicKey, either, "conditional") };
    } catch (error) {
      if (!stale.signal.aborted || signal?.aborted) throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}

/** A password manager's look-alike of a credential has every field, but its `toJSON` may throw or be missing. */
function asJson(credential: PublicKeyCredential): object {
  try {
    return credential.toJSON();
  } catch {
    const fields = credential.response as unknown as Record<string, ArrayBuffer>;
    const response: Record<string, string> = {};
    // The service needs no other field, and takes either kind of Base64.
    for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature"])
      response[name] = btoa(String.fromCharCode(...new Uint8Array(fields[name] as ArrayBuffer)));
    return { id: credential.id, response };
  }
}

async function askBrowser(
  signal: AbortSignal | undefined,
  ask: () => Promise<Credential | null>,
): Promise<Record<string, never>> {
  try {
    return asJson((await ask()) as PublicKeyCredential) as Record<string, never>;
  } catch (error) {
    signal?.throwIfAborted();
    const { name, message } = error as Error;
    // A browser does not tell a refusal from a timeout, or from having no passkey.
    if (name === "NotAllowedError" || name === "AbortError") throw failure(0, { code: "PASSKEY_CANCELLED" });
    if (name === "InvalidStateError") throw failure(0, { code: "PASSKEY_EXISTS" });
    if (name === "SecurityError") console.error(`Countersign: check passkeys.rp_id in its settings. ${message}`);
    throw failure(0, { code: "PASSKEY_UNAVAILABLE" });
  }
}
