import { withCaptcha } from "../captcha.js";
import { failure } from "../errors.js";
import { h } from "./dom.js";
import { library } from "./libraries.js";
import type { Steps } from "./steps.js";

const SCRIPT = "https://challenges.cloudflare.com/turnstile/v0/api.js?render=explicit";

interface Turnstile {
  render(container: HTMLElement, options: Record<string, unknown>): string | undefined;
  remove(widget: string): void;
}

/** Makes a call that a bot could abuse, with a Turnstile token if one is wanted. */
export async function asPerson<T>(steps: Steps, call: (turnstileToken?: string) => Promise<T>): Promise<T> {
  const [{ element, frame }, sitekey] = [steps, steps.attribute("turnstile-sitekey")];
  const token = async (): Promise<string | undefined> => {
    if (element.turnstileToken || !sitekey) return element.turnstileToken?.();
    frame.tell(undefined, steps.say("captcha"));
    const options = { sitekey, action: steps.attribute("turnstile-action"), language: steps.language.toLowerCase() };
    return solve(element, options, frame.signal).finally(() => frame.tell());
  };
  return steps.attribute("turnstile-when") === "suspicious" ? withCaptcha(call, token) : call(await token());
}

/** Shows the widget in the form's `turnstile` slot, until it gives a token, fails, or `signal` aborts. */
async function solve(host: HTMLElement, options: object, signal?: AbortSignal): Promise<string> {
  const turnstile = await library(SCRIPT, () => (globalThis as { turnstile?: Turnstile }).turnstile);
  // In the page's own tree, since Cloudflare's script looks for its widget there.
  const container = host.appendChild(h("div", { slot: "turnstile" }));
  let widget: string | undefined;
  try {
    return await new Promise((callback, reject) => {
      const fail = (): void => reject(failure(403, { code: "OTP_CAPTCHA_REQUIRED" }));
      if (signal?.aborted) return fail();
      signal?.addEventListener("abort", fail);
      widget = turnstile.render(container, {
        ...options,
        // Its usual size is 300 pixels wide.
        size: container.offsetWidth < 300 ? "compact" : "flexible",
        "response-field": false,
        callback,
        "error-callback": fail,
        "timeout-callback": fail,
        "unsupported-callback": fail,
      });
    });
  } finally {
    if (widget) turnstile.remove(widget);
    container.remove();
  }
}
