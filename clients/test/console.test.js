import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Countersign } from "../dist/index.js";
import { launchBrowser, NO_LIMITS, openPage, sees, startServer, wrong } from "./support.js";

const HOSTILE = "<img src=x onerror=alert(1)>";
const PHONE = "+447400123456";

const browser = await launchBrowser();
after(() => browser.close());

test("an admin signs in, reads a story, acts on it and sees the charts; a stranger does not", async (t) => {
  const server = await startServer(`admin_domains = ["example.com"]\n${NO_LIMITS}`);
  t.after(server.stop);
  const page = await openPage(t, browser, `${server.url}/admin`, { viewport: { width: 1200, height: 1500 } });
  const api = new Countersign(server);
  await api.requestCode({ phone: PHONE, context: "login" });
  await api.signIn(await api.verifyCode({ phone: PHONE, context: "login", code: await server.code(PHONE) }));
  const { challengeId } = await api.requestCode({ phone: PHONE, context: "signup" });
  await assert.rejects(
    api.verifyCode({ challengeId, code: wrong(await server.code(PHONE)) }, { headers: { "user-agent": HOSTILE } }),
  );

  const signIn = async (email) => {
    await page.getByLabel("E-mail address", { exact: true }).fill(email);
    await page.keyboard.press("Enter");
    await page.getByLabel("Code", { exact: true }).fill(await server.code(email));
  };
  await sees(page, "Sign in");
  await signIn("eve@example.org");
  await sees(page, "You are not allowed");
  await signIn("ana@example.com");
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
  await sees(page, "code by sms");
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

test("the console shows what the guard saved, and lifts it for a country or a network", async (t) => {
  const server = await startServer('admin_domains = ["example.com"]');
  t.after(server.stop);
  const page = await openPage(t, browser, `${server.url}/admin`, { viewport: { width: 1200, height: 1500 } });
  await page.route("**/admin/statistics", async (route) => {
    const json = await (await route.fetch()).json();
    json.at(-2).counts = { "guard|block|surge": 7, "guard|watch|network": 5 };
    json.at(-1).counts = { "guard|block|surge": 4, "guard|captcha|surge": 2 };
    await route.fulfill({ json });
  });
  await page.getByLabel("E-mail address", { exact: true }).fill("staff@example.com");
  await page.keyboard.press("Enter");
  await page.getByLabel("Code", { exact: true }).fill(await server.code("staff@example.com"));
  await sees(page, /one message saved: 11 .* would have saved 5 more/);
  const row = page.getByRole("row", { name: "A surge" });
  assert.deepEqual((await row.getByRole("cell").allTextContents()).slice(1), ["11", "2", "0"]);

  for (const [place, hours, said] of [
    ["fr", "48", "FR is trusted until"],
    ["192.0.2.7", "0", "192.0.2.7 is no longer trusted."],
  ]) {
    await page.getByLabel("Country code or IP address").fill(place);
    await page.getByLabel("Hours").fill(hours);
    await page.getByRole("button", { name: "Trust" }).click();
    await page.getByText(said).waitFor();
  }
});
