// What the form and the hook's transport do when a text is not enough: a call, or a captcha.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { after, test } from "node:test";
import { Challenge, Countersign, codeTransport } from "../dist/index.js";
import { launchBrowser, NO_LIMITS, openPage, sees, serve, startServer } from "./support.js";

const PHONE = "+447400123456";
const CAPTCHA_REQUIRED = { error: { code: "OTP_CAPTCHA_REQUIRED", message: "Prove it." } };
const browser = await launchBrowser();
after(() => browser.close());

async function open(t, settings, attributes = {}) {
  const server = await startServer(settings, { TURNSTILE_SECRET: "secret" });
  t.after(server.stop);
  const page = await openPage(t, browser, server.url, { viewport: { width: 320, height: 900 } });
  await page.locator("countersign-form").evaluate((form, attributes) => {
    for (const [name, value] of Object.entries(attributes)) form.setAttribute(name, value);
    // Stands in for Cloudflare's script.
    window.turnstile = {
      remove() {},
      render(container, { sitekey, callback, "error-callback": fail }) {
        const button = (textContent, onclick) =>
          Object.assign(document.createElement("button"), { textContent, onclick });
        container.append(
          button("Pass", () => callback(`token for ${sitekey}`)),
          button("Fail", fail),
        );
        return "widget";
      },
    };
  }, attributes);
  return [server, page];
}

async function begin(page, target) {
  await page.locator("[name=target]").fill(target);
  await page.keyboard.press("Enter");
}

function tokensSent(page) {
  const tokens = [];
  page.on(
    "request",
    (request) => request.url().endsWith("otp-request") && tokens.push(request.postDataJSON().turnstileToken),
  );
  return tokens;
}

/** Asks for codes that nobody verifies, until the guard wants a captcha. */
async function arouseSuspicion(server) {
  await assert.rejects(
    async () => {
      for (let n = 100; n < 300; n++)
        await new Countersign(server).requestCode({ phone: `+447400555${n}`, context: "signup" });
    },
    { code: "OTP_CAPTCHA_REQUIRED" },
  );
}

test("a call is offered only where the service makes them, and its code works", async (t) => {
  const [, without] = await open(t, "");
  await begin(without, PHONE);
  await without.getByRole("button", { name: "Change number" }).waitFor();
  assert.equal(await without.getByText("Call me instead").count(), 0);

  const [server, page] = await open(t, 'channels.voice = ["log"]\ncontexts.signup.cooldown_seconds = 0');
  await begin(page, PHONE);
  await page.getByRole("button", { name: "Call me instead" }).click();
  await sees(page, "We are calling");
  await page.getByRole("button", { name: "Use SMS instead" }).waitFor();
  const call = (await server.messages(PHONE)).at(-1);
  assert.equal(call.channel, "voice");
  await page.keyboard.type(call.text.match(/\d(\D{0,3}\d){5}/)[0].replace(/\D/g, ""));
  await page.getByText("You are verified.").waitFor();
});

test("the widget shows only when the service asks, and the form then carries on", async (t) => {
  const cloudflare = await serve(t, async (request, response) =>
    response.end(JSON.stringify({ success: (await text(request)).includes("token") })),
  );
  const settings = `guard = { adaptive = "block", prefix.enabled = false }
    turnstile = { enabled = true, when = "suspicious", base_url = "${cloudflare}" }\n${NO_LIMITS}`;
  const [server, page] = await open(t, settings, { "turnstile-sitekey": "key", "turnstile-when": "suspicious" });
  await arouseSuspicion(server);
  const tokens = tokensSent(page);
  await begin(page, "plain@example.com");
  await page.getByRole("button", { name: "Change address" }).click();
  await begin(page, PHONE);
  await page.getByRole("button", { name: "Fail" }).click();
  await page.getByText("We could not confirm").waitFor();
  await begin(page, PHONE);
  await sees(page, "Please confirm that you are a person.");
  await page.getByRole("button", { name: "Pass" }).click();
  await page.getByText("Enter your code").waitFor();
  assert.deepEqual(tokens, [undefined, undefined, undefined, "token for key"]);
  assert.equal(await page.getByRole("button", { name: "Pass" }).count(), 0);
});

test("by default the page's own function gives a token before the first request", async (t) => {
  const [, page] = await open(t, "");
  const tokens = tokensSent(page);
  await page.locator("countersign-form").evaluate((form) => {
    form.turnstileToken = async () => "own";
  });
  await begin(page, PHONE);
  await page.getByText("Enter your code").waitFor();
  assert.deepEqual(tokens, ["own"]);
});

test("the transport asks for one token, and does not loop when that is refused too", async (t) => {
  const tokens = [];
  const url = await serve(t, async (request, response) => {
    tokens.push(JSON.parse(await text(request)).turnstileToken);
    response.writeHead(403).end(JSON.stringify(CAPTCHA_REQUIRED));
  });
  const challenge = new Challenge(codeTransport(new Countersign({ url }), async () => "token"));
  await challenge.request({ phone: PHONE, context: "signup" });
  assert.deepEqual([tokens, challenge.getState().error.code], [[undefined, "token"], "OTP_CAPTCHA_REQUIRED"]);
});
