import { callApi, onceMoreIfLost } from "../http.js";

export type PublicKey = JsonWebKey & { kid: string };

/** As long as the service lets any cache keep them. */
const KEPT_FOR = 300_000;
/** So that tokens with made-up ids cannot cause a request each. */
const SHORTEST_PAUSE = 5_000;
const TIMEOUT = 5_000;

// Values and not promises, because an edge runtime lets no request wait on another's `fetch`.
const fetched = new Map<string, { at: number; keys: PublicKey[] }>();

export async function findKey(issuer: string, id: unknown): Promise<PublicKey | undefined> {
  const isWanted = (key: PublicKey): boolean => key.kid === id;
  const kept = fetched.get(issuer);
  const known = kept?.keys.find(isWanted);
  if (kept && Date.now() - kept.at < (known ? KEPT_FOR : SHORTEST_PAUSE)) return known;
  const { keys } = await onceMoreIfLost(() =>
    callApi<{ keys: PublicKey[] }>(issuer, "/.well-known/jwks.json", { signal: AbortSignal.timeout(TIMEOUT) }),
  );
  fetched.set(issuer, { at: Date.now(), keys });
  return keys.find(isWanted);
}
