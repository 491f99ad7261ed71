// Google's and Apple's own buttons. They go in the page's tree, where those scripts look for them.
import type { Schemas } from "../client.js";
import { randomKey } from "../session.js";
import { h } from "./dom.js";
import { library } from "./libraries.js";
import type { Steps } from "./steps.js";

type Provider = Schemas["IdentityProvider"];

interface Globals {
  google?: { accounts?: { id?: { initialize(config: object): void; renderButton(box: Element, look: object): void } } };
  AppleID?: { auth?: { init(config: object): void; renderButton?(): void } };
}

export const PROVIDERS = { google: "Google", apple: "Apple" } as const;
const page = globalThis as Globals;

/** Those that the page has a client id for. */
export function configuredProviders(steps: Steps): Provider[] {
  return (Object.keys(PROVIDERS) as Provider[]).filter((provider) => steps.attribute(`${provider}-client-id`));
}

/** Fills the slot `identity` until the screen is `left`. Each button gets a nonce of its own. */
export function showProviders(
  steps: Steps,
  isWanted: (provider: Provider) => boolean,
  take: (token: Schemas["NewIdentity"]) => unknown,
  left: AbortSignal,
): void {
  for (const provider of configuredProviders(steps).filter(isWanted)) {
    const [box, nonce] = [steps.element.appendChild(h("div", { slot: "identity" })), randomKey()];
    const clientId = steps.attribute(`${provider}-client-id`);
    const give = (idToken: string): unknown => left.aborted || take({ provider, idToken, nonce });
    const google = async (): Promise<void> => {
      const id = await library("https://accounts.google.com/gsi/client", () => page.google?.accounts?.id);
      if (left.aborted) return;
      id.initialize({
        client_id: clientId,
        nonce,
        callback: (reply: { credential: string }) => give(reply.credential),
      });
      // Google draws it 400 pixels wide at most.
      id.renderButton(box, { text: "continue_with", locale: steps.language, width: Math.min(box.offsetWidth, 400) });
    };
    const apple = async (): Promise<void> => {
      const src = `https://appleid.cdn-apple.com/appleauth/static/jsapi/appleid/1/${steps.say("appleLocale")}/appleid.auth.js`;
      const auth = await library(src, () => page.AppleID?.auth);
      if (left.aborted) return;
      box.id = "appleid-signin";
      Object.assign(box.dataset, { type: "continue", border: "true", height: "40" });
      const redirectURI = steps.attribute("apple-redirect-uri") ?? location.origin + location.pathname;
      const state = randomKey();
      const succeeded = (event: Event): void => {
        const { authorization } = (event as CustomEvent).detail;
        if (authorization?.state === state) give(authorization.id_token);
      };
      document.addEventListener("AppleIDSignInOnSuccess", succeeded, { signal: left });
      auth.init({ clientId, scope: "email", redirectURI, state, nonce, usePopup: true });
      auth.renderButton?.();
    };
    left.addEventListener("abort", () => box.remove());
    ({ google, apple })[provider]().catch(() => box.append(steps.say("providerUnavailable", PROVIDERS[provider])));
  }
}
