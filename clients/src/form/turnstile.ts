import { failure } from "../errors.js";
import { h } from "./dom.js";

const SCRIPT = "https://challenges.cloudflare.com/turnstile/v0/api.js?render=explicit";

interface Turnstile {
  render(container: HTMLElement, options: Record<string, unknown>): string | undefined;
  remove(widget: string): void;
}

let loading: Promise<unknown> | undefined;

/** The page's own copy of Cloudflare's script, or else one that is loaded now. */
async function library(): Promise<Turnstile> {
  const page = globalThis as { turnstile?: Turnstile };
  if (!page.turnstile) {
    loading ??= new Promise((done) =>
      document.head.append(Object.assign(h("script", { src: SCRIPT }), { onload: done, onerror: done })),
    );
    await loading;
    loading = undefined;
  }
  if (!page.turnstile) throw failure(0, { code: "NETWORK" });
  return page.turnstile;
}

export interface WidgetOptions {
  sitekey: string;
  action?: string;
  language: string;
}

/** Shows the widget in the form's `turnstile` slot, until it gives a token, fails, or `signal` aborts. */
export async function solveTurnstile(host: HTMLElement, options: WidgetOptions, signal: AbortSignal): Promise<string> {
  const turnstile = await library();
  // In the page's own tree, since Cloudflare's script looks for its widget there.
  const container = host.appendChild(h("div", { slot: "turnstile" }));
  let widget: string | undefined;
  try {
    return await new Promise((callback, reject) => {
      const fail = (): void => reject(failure(403, { code: "OTP_CAPTCHA_REQUIRED" }));
      if (signal.aborted) return fail();
      signal.addEventListener("abort", fail);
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
