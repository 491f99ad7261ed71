// The form in someone else's page, loaded by the script tag.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { decodeJwt } from "jose";
import { launchBrowser, NO_LIMITS, openPage, PASSWORD, sees, serve, startServer, wrong } from "./support.js";

let server;
const site = (t) =>
  serve(t, (request, response) => {
    const query = new URL(request.url, server.url).searchParams;
    response.setHeader("content-type", "text/html; charset=utf-8");
    response.end(`<!doctype html><html lang="${query.get("lang") ?? "en"}"><title>Shop</title>
      <script ${query.get("script") ?? ""} src="${query.get("service") ?? server.url}/countersign.js"></script>
      <main><h1>Shop</h1><form><countersign-form name="proof" ${query.get("form") ?? ""}></countersign-form>
      <input aria-label="Note"></form></main>`);
  });
const origin = await site({ after });
server = await startServer(`allowed_origins = ["${origin}"]\n${NO_LIMITS}`);
const browser = await launchBrowser();
after(() => Promise.all([server.stop(), browser.close()]));

const open = (t, query = {}, options = {}, at = origin) =>
  openPage(t, browser, `${at}/?${new URLSearchParams(query)}`, { viewport: { width: 320, height: 640 }, ...options });
const isValid = (page) => page.evaluate(() => document.forms[0].checkValidity());

async function begin(page, target) {
  await page.locator("[name=target]").fill(target);
  await page.keyboard.press("Enter");
}

test("a module script tag signs someone in, in Arabic, with a number as it is written at home", async (t) => {
  const query = { lang: "ar", script: 'type="module"', form: 'mode="signin" accept="phone" skip-nickname' };
  const page = await open(t, query, { locale: "ar-EG" });
  await sees(page, "البلد");
  assert.equal(await page.getByLabel("البلد").inputValue(), "EG");
  await begin(page, "٠١٠٠١٢٣٤٥٦٧");
  await sees(page, "أدخل الرمز");
  await page.keyboard.type(await server.code("+201001234567"));
  await sees(page, "تم تسجيل دخولك.");
});

test("the picker follows the time zone, the page and the person, and stays away from other input", async (t) => {
  const page = await open(t, {}, { locale: "en-US", timezoneId: "Europe/Paris" });
  const picker = page.getByLabel("Country");
  for (const [typed, isShown] of Object.entries({ "07": true, "07@example.com": false, "+44": false, "0044": false })) {
    await page.locator("[name=target]").fill(typed);
    assert.equal(await picker.isVisible(), isShown, typed);
  }
  await page.locator("[name=target]").fill("(201) 555-0123");
  assert.equal(await picker.inputValue(), "FR");
  await picker.selectOption("US");
  await page.getByRole("button", { name: "Send code" }).click();
  await server.code("+12015550123");

  const narrowed = await open(t, { form: 'accept="phone" countries="GB IE" country="ie"' });
  await narrowed.getByLabel("Country").waitFor();
  assert.deepEqual(
    [await narrowed.locator("option").count(), await narrowed.getByLabel("Country").inputValue()],
    [2, "IE"],
  );
});

test("going back to a number within its cooldown takes up its code again", async (t) => {
  const page = await open(t, {}, { locale: "en-GB" });
  for (const phone of ["+44 7400 200001", "+44 7400 200002"]) {
    await begin(page, phone);
    await page.getByRole("button", { name: "Change number" }).click();
  }
  await page.reload();
  await begin(page, "07400 200001");
  await sees(page, "••0001");
  assert.ok(await page.getByRole("button", { name: "Resend in" }).isDisabled());
  await page.keyboard.type(await server.code("+447400200001"));
  await page.getByText("You are verified.").waitFor();
  assert.equal((await server.messages("+447400200001")).length, 1);
});

test("going back past a number that ends alike proves the number that is typed", async (t) => {
  const page = await open(t);
  for (const phone of ["+1 202 555 0177", "+1 212 555 0177"]) {
    await begin(page, phone);
    await page.getByRole("button", { name: "Change number" }).click();
  }
  await begin(page, "+1 202 555 0177");
  await page.locator("#code").fill(await server.code("+12025550177"));
  await page.getByText("You are verified.").waitFor();
  const proof = await page.evaluate(() => new FormData(document.forms[0]).get("proof"));
  assert.equal(decodeJwt(proof).sub, "+12025550177");
});

test("a form does not resume the code of one that asks for something else", async (t) => {
  const page = await open(t, { form: 'accept="email"' });
  await begin(page, "resume@example.com");
  await page.locator("#code").waitFor();
  for (const form of ['accept="phone"', 'accept="email" signed-in']) {
    await page.goto(`${origin}/?${new URLSearchParams({ form })}`);
    await page.getByRole("button", { name: "Send code" }).waitFor();
  }
});

test("a resumed registration announces its own address, whatever was typed meanwhile", async (t) => {
  const page = await open(t, { form: 'mode="register"' });
  const form = page.locator("countersign-form");
  const setMode = (mode) => form.evaluate((form, mode) => form.setAttribute("mode", mode), mode);
  await page.getByLabel("New password").fill(PASSWORD);
  await begin(page, "first@example.com");
  await page.locator("#code").waitFor();
  await setMode("verify");
  await begin(page, "second@example.com");
  await page.locator("#code").waitFor();
  await setMode("register");
  await form.evaluate((form) =>
    form.addEventListener("countersign-registered", ({ detail }) => {
      window.registered = detail.email;
    }),
  );
  await page.locator("#code").fill(await server.code("first@example.com"));
  await page.getByText("Your account is ready.").waitFor();
  assert.equal(await page.evaluate(() => window.registered), "first@example.com");
});

test("an expired proof leaves the surrounding form, and the focus stays where it is", async (t) => {
  const page = await open(t);
  await begin(page, "late@example.com");
  await page.locator("#code").fill(await server.code("late@example.com"));
  await page.getByText("You are verified.").waitFor();
  assert.ok(await isValid(page));
  await page.getByLabel("Note").focus();
  await page.clock.setFixedTime(Date.now() + 300_000);
  await sees(page, "Too much time has passed.");
  assert.equal(await isValid(page), false);
  assert.deepEqual(
    await page.evaluate(() => [new FormData(document.forms[0]).get("proof"), document.activeElement.ariaLabel]),
    [null, "Note"],
  );
});

test("a reload does not offer a challenge that has no attempts left", async (t) => {
  const page = await open(t, { form: 'context="login"' });
  await begin(page, "spent@example.com");
  for (const left of ["2 tries left", "1 try left", "no tries left"]) {
    await page.locator("#code").fill(wrong(await server.code("spent@example.com")));
    await page.getByText(left).waitFor();
  }
  await page.reload();
  await page.getByRole("button", { name: "Send code" }).waitFor();
});

test("autofill after a typed digit costs no attempt, wherever the caret is", async (t) => {
  for (const key of ["End", "Home"]) {
    const [page, email, guesses] = [await open(t), `${key.toLowerCase()}@example.com`, []];
    page.on("request", (request) => request.url().endsWith("otp-verify") && guesses.push(request.postDataJSON().code));
    await begin(page, email);
    const code = await server.code(email);
    await page.locator("#code").pressSequentially(code[0]);
    await page.keyboard.press(key);
    await page.keyboard.insertText(code);
    await page.getByText("You are verified.").waitFor();
    assert.deepEqual(guesses, [code]);
  }
});

test("an origin that is not allowed is told from a lost connection", async (t) => {
  const stranger = await site(t);
  const [page, said] = [await open(t, {}, {}, stranger), []];
  page.on("console", (message) => said.push(message.text()));
  await begin(page, "origin@example.com");
  await sees(page, "This site is not set up");
  assert.ok(said.some((line) => line.includes(`Add "${stranger}" to allowed_origins`)));
  await page.context().setOffline(true);
  await begin(page, "origin@example.com");
  await page.getByText("No connection.").waitFor();
});
