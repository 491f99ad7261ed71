import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Countersign } from "../dist/index.js";
import { launchBrowser, NO_LIMITS, openPage, sees, startServer, wrong } from "./support.js";

const HOSTILE = "<img src=x onerror=alert(1)>";
const PHONE = "+447400123456";
const STAFF = "bo@staff.example";
const WIDE = { width: 1200, height: 700 };

const browser = await launchBrowser();
after(() => browser.close());

async function signIn(page, server, email, count = 1) {
  await page.getByLabel("E-mail address", { exact: true }).fill(email);
  await page.keyboard.press("Enter");
  await page.getByLabel("Code", { exact: true }).fill(await server.code(email, count));
}

/** A server, and its console with an admin signed in. `questions` gathers what the console asks, which is agreed to. */
async function openConsole(t, settings = "", options = {}, variables = {}) {
  const server = await startServer(`admin_domains = ["staff.example"]\n${settings}`, variables);
  t.after(server.stop);
  const page = await openPage(t, browser, `${server.url}/admin`, { viewport: WIDE, ...options });
  const questions = [];
  page.on("dialog", (dialog) => questions.push(dialog.message()) && dialog.accept());
  await signIn(page, server, STAFF);
  await page.getByText("Codes over time").waitFor();
  return { server, page, questions, api: new Countersign(server) };
}

async function join(server, to) {
  const [api, address] = [new Countersign(server), to.phone ?? to.email];
  await api.requestCode({ ...to, context: "login" });
  return api.signIn(await api.verifyCode({ ...to, context: "login", code: await server.code(address) }));
}

function asAdmin(server, path, body = {}) {
  const headers = { authorization: `Bearer ${server.variables.OTP_ADMIN_KEY}` };
  return fetch(`${server.url}/admin/${path}`, { method: "POST", headers, body: JSON.stringify(body) });
}

async function search(page, typed) {
  await page.getByLabel("Phone number or e-mail address").fill(typed);
  await page.keyboard.press("Enter");
}

function press(within, name) {
  return within.getByRole("button", { name, exact: true }).first().press("Enter");
}

/** Waits for a result, which must be in view and have the focus. */
async function isTold(page, text) {
  const box = await page.locator(".result:focus", { hasText: text }).boundingBox();
  assert.ok(box.y >= 0 && box.y + box.height <= page.viewportSize().height + 1, "the result is out of view");
}

test("an admin signs in, reads a story, acts on it and sees the charts; a stranger does not", async (t) => {
  const server = await startServer(`admin_domains = ["example.com"]\n${NO_LIMITS}`);
  t.after(server.stop);
  const page = await openPage(t, browser, `${server.url}/admin`, { viewport: { width: 1200, height: 1500 } });
  const api = new Countersign(server);
  await join(server, { phone: PHONE });
  const { challengeId } = await api.requestCode({ phone: PHONE, context: "signup" });
  await assert.rejects(
    api.verifyCode({ challengeId, code: wrong(await server.code(PHONE)) }, { headers: { "user-agent": HOSTILE } }),
  );

  await sees(page, "Sign in");
  await signIn(page, server, "eve@example.org");
  await sees(page, "You are not allowed");
  await signIn(page, server, "ana@example.com");
  await page.getByText("Codes over time").waitFor();
  await page.reload();
  await sees(page, "Time to verify");
  assert.ok(!(await page.evaluate(() => JSON.stringify(localStorage) + document.cookie)).includes("refreshToken"));

  await page.getByLabel("Phone number or e-mail address").fill("0044 7400 123456");
  await page.keyboard.press("Enter");
  await page.getByRole("button", { name: "Disable" }).waitFor();
  await sees(page, HOSTILE);
  assert.equal(await page.locator("img").count(), 0);
  page.on("dialog", (dialog) => dialog.accept());
  await page.getByRole("button", { name: "Cancel this code" }).click();
  await page.getByText("signup: cancelled").waitFor();
  await page.getByRole("button", { name: "Disable" }).click();
  await page.getByRole("button", { name: "Enable" }).waitFor();

  await page.getByLabel("Phone number or e-mail address").fill("nobody");
  await page.getByRole("button", { name: "Search" }).click();
  await page.getByRole("alert").getByText(/not a/).waitFor();
  assert.equal(await page.getByRole("button", { name: /Erase|Enable|Unlock/ }).count(), 0);
  await page.goBack();
  await page.getByRole("button", { name: "Enable" }).waitFor();
  await page.reload();
  await page.getByRole("button", { name: "Enable" }).waitFor();
  assert.equal(await page.getByLabel("Phone number or e-mail address").inputValue(), "0044 7400 123456");
  assert.equal(page.url(), `${server.url}/admin`);

  await page.locator(".columns > div").last().hover();
  assert.match(await page.locator(".values").textContent(), /\d sent.*\d verified/);
  assert.deepEqual(await page.locator(".count-axis span").last().textContent(), "0");
  await sees(page, "Codes per hour");
  await page.getByLabel("Charts of the last").selectOption("week");
  await page.setViewportSize({ width: 320, height: 1500 });
  await sees(page, "code by SMS");
  await page.getByRole("button", { name: "Sign out" }).click();
  await page.getByLabel("E-mail address", { exact: true }).waitFor();
});

test("the console and the dev page run no script that text puts in them", async (t) => {
  const server = await startServer("");
  t.after(server.stop);
  for (const path of ["/admin", "/"]) {
    const page = await browser.newPage();
    const policy = (await page.goto(server.url + path)).headers()["content-security-policy"];
    assert.match(policy, /frame-ancestors 'none'/);
    assert.doesNotMatch(policy, /unsafe-/);
    await assert.rejects(
      page.evaluate(() => document.body.insertAdjacentHTML("beforeend", "<b>text</b>")),
      /TrustedHTML/,
    );
  }
});

test("staff get in with Turnstile on and sign-up closed, and are warned before they disable themselves", async (t) => {
  const settings = 'accounts.allow_signup = false\nturnstile = { enabled = true, base_url = "http://127.0.0.1:9" }';
  const { page, questions } = await openConsole(t, settings, {}, { TURNSTILE_SECRET: "secret" });
  await search(page, STAFF);
  await press(page, "Disable");
  await page.getByLabel("E-mail address", { exact: true }).waitFor();
  assert.match(questions[0], /your own account/);
});

test("on a dark phone, the console says what holds someone back and what each change did", async (t) => {
  const limits = "[limits]\nlock_after_failures = 1\nper_target = [{ max = 2, seconds = 600 }]";
  const phone = { viewport: { width: 320, height: 640 }, colorScheme: "dark" };
  const { server, page, api, questions } = await openConsole(t, limits, phone);
  const { user } = await join(server, { phone: PHONE });
  const { challengeId } = await api.requestCode({ phone: PHONE, context: "signup" });
  await assert.rejects(api.verifyCode({ challengeId, code: wrong(await server.code(PHONE)) }));
  await assert.rejects(api.requestCode({ phone: PHONE, context: "login" }));
  await page.route("**/admin/users/search", async (route) => {
    const json = await (await route.fetch()).json();
    await route.fulfill({ json: { ...json, user: { ...json.user, userMetadata: { bio: HOSTILE } } } });
  });

  await search(page, PHONE);
  await press(page, "Disable");
  await isTold(page, "The account is disabled and signed out.");
  assert.doesNotMatch(questions[0], /your own/);
  const first = page.locator("#standing");
  assert.match(
    await first.textContent(),
    /is disabled\.Codes are locked .*until .*quota .*until .*It was locked after/,
  );
  await sees(page, HOSTILE);
  const story = await page.getByRole("button", { name: "Story" }).first().boundingBox();
  assert.ok(story.x + story.width <= 320);

  await press(page, "Unlock");
  await isTold(page, /lifted this:Codes are locked.*quota.*still applies/);
  assert.deepEqual(await first.locator(".holds li").allTextContents(), ["The account is disabled."]);
  await sees(page, "Unlocking lifted");

  await press(page, "Remove phone");
  await isTold(page, "Removed the phone.");
  await first.getByText("No account has it.").waitFor();
  await search(page, user.id);
  await page.getByLabel("address or phone to keep").fill("eve@example.com");
  await page.keyboard.press("Enter");
  await page.locator("#account").getByRole("alert").getByText("never had").waitFor();
  await page.getByLabel("address or phone to keep").fill(PHONE);
  await page.keyboard.press("Enter");
  await isTold(page, "now the only way in");
  await sees(page, "Secured the account");
});

test("a slow reply is dropped, and nothing that was looked at outlasts signing out", async (t) => {
  const { server, page, api } = await openConsole(t);
  const { challengeId } = await api.requestCode({ email: "slow@example.com", context: "signup" });
  await api.requestCode({ email: "quick@example.com", context: "signup" });
  await page.route(`**/admin/challenges/${challengeId}`, () => {});
  await search(page, "");
  const dropped = page.waitForEvent("requestfailed", (request) => request.url().endsWith(challengeId));
  await press(page.getByRole("row", { name: "slow@" }), "Story");
  await page.locator("#story").getByText("Loading").waitFor();
  await press(page.getByRole("row", { name: "quick@" }), "Story");
  await dropped;
  await page.locator("#story:focus").getByText("quick@example.com, signup").waitFor();

  await search(page, "quick@example.com");
  await search(page, "other@example.com");
  await press(page, "Sign out");
  await page.getByLabel("E-mail address", { exact: true }).waitFor();
  await page.goBack();
  await signIn(page, server, STAFF, 2);
  await page.getByRole("heading", { name: "Challenges" }).waitFor();
  assert.equal(await page.getByLabel("Phone number or e-mail address").inputValue(), "");
  assert.doesNotMatch(await page.evaluate(() => JSON.stringify([history.state, sessionStorage])), /quick|other/);
});

test("a hundred records hide neither what happened to an account nor what an admin did", async (t) => {
  const { server, page } = await openConsole(t);
  const { user } = await join(server, { phone: PHONE });
  await asAdmin(server, `users/${user.id}/disable`);
  for (let n = 0; n < 100; n++) await asAdmin(server, `users/${user.id}/enable`);
  await search(page, user.id);
  await press(page, "Show");
  for (const panel of [page.locator("#account"), page.locator("#audit")]) {
    await panel.getByText("Enabled the account").first().waitFor();
    assert.equal(await panel.getByText("Disabled the account").count(), 0);
    await press(panel, "More");
    await panel.getByText("Disabled the account").waitFor();
    assert.equal(await panel.getByRole("button", { name: "More" }).count(), 0);
  }
  await sees(page, "What admins did");
});

test("the charts renew themselves, and fail alone", async (t) => {
  const { page } = await openConsole(t);
  await page.clock.install();
  await page.route("**/admin/statistics", (route) => route.fulfill({ status: 503, body: "" }), { times: 1 });
  await page.reload();
  await page.locator("#charts").getByRole("alert").waitFor();
  await page.getByRole("button", { name: "Story" }).waitFor();
  await sees(page, "Try again");

  await page.route("**/admin/statistics", async (route) => {
    const json = await (await route.fetch()).json();
    json.at(-2).counts = { "guard|block|surge": 7, "guard|watch|network": 5, "sign_in|pwd_totp_mfa": 1 };
    json.at(-1).counts = { "guard|block|surge": 4, "guard|captcha|surge": 2, "refused|per_target": 1 };
    await route.fulfill({ json });
  });
  await page.clock.fastForward(60_000);
  await sees(page, /one message saved: 11 .* would have saved 5 more/);
  const row = page.getByRole("row", { name: "A surge" });
  assert.deepEqual((await row.getByRole("cell").allTextContents()).slice(1), ["11", "2", "0"]);
  for (const words of ["password, then an authenticator app", "Too many codes were asked for this"])
    await page.getByText(words).waitFor();
});

test("the console trusts or blocks exactly the place that it names", async (t) => {
  const { server, page, api } = await openConsole(t, 'allowed_countries = ["GB"]');
  const rule = async (typed, ruling) => {
    await page.getByLabel("Country code or IP address").fill(typed);
    await press(page, ruling);
  };
  for (const [typed, ruling, said] of [
    ["10.20.0.0/16", "Trust", "10.20.0.0/16 is trusted until"],
    ["192.0.2.7", "Block", "192.0.2.0/24 is blocked until"],
    ["UK", "Block", "GB (United Kingdom) is blocked until"],
    ["united kingdom", "Trust", "It is also blocked"],
  ]) {
    await rule(typed, ruling);
    await isTold(page, said);
  }
  await assert.rejects(api.requestCode({ phone: PHONE, context: "signup" }), { code: "OTP_DESTINATION_BLOCKED" });
  await rule("France", "Trust");
  await sees(page, "not in allowed_countries");

  await press(page.getByRole("row", { name: /United Kingdom.*blocked/ }), "End");
  await isTold(page, "no longer blocked");
  assert.equal(await page.locator("#rulings tbody tr").count(), 3);
  await server.advance(60);
  await api.requestCode({ phone: PHONE, context: "signup" });
});
