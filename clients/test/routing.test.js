import assert from "node:assert/strict";
import { after, test } from "node:test";
import { launchBrowser, openPage, sees, startServer } from "./support.js";

const SETTINGS = `
routing.auto = ["telegram", "sms"]
channels.telegram = ["telegram_gateway"]
prices = { telegram.telegram_gateway.default = 0.01, sms.sns.GB = 0.04 }
contexts.signup.cooldown_seconds = 0`;
const [server, browser] = await Promise.all([startServer(SETTINGS), launchBrowser()]);
after(() => Promise.all([server.stop(), browser.close()]));

test("the form says that a code went to Telegram and offers a text, and the console shows what both cost", async (t) => {
  const [phone, page] = ["+447400123456", await openPage(t, browser, `${server.url}/?mode=verify`)];
  await page.locator("[name=target]").fill(phone);
  await page.keyboard.press("Enter");
  await page.locator("#lead").getByText("on Telegram.").waitFor();
  await page.getByRole("button", { name: "Use SMS instead" }).click();
  await sees(page, "We sent a new code.");
  const messages = await server.messages(phone);
  assert.deepEqual(
    messages.map((message) => message.channel),
    ["telegram", "sms"],
  );
  await page.locator("#code").fill(messages[1].text.match(/\d{6}/)[0]);

  const { OTP_ADMIN_KEY } = await (await fetch(`${server.url}/dev/env`)).json();
  const headers = { authorization: `Bearer ${OTP_ADMIN_KEY}` };
  let hours = [];
  while (!hours.some((hour) => hour.counts["verified|sms|GB|sns"]))
    hours = await (await fetch(`${server.url}/admin/statistics`, { headers })).json();
  await page.goto(`${server.url}/admin`);
  const rows = await page.evaluate(async (hours) => {
    const { spend } = await import("/admin/assets/spend.js");
    return [...spend(hours).querySelectorAll("tbody tr")].map((row) => [...row.cells].map((it) => it.textContent));
  }, hours);
  assert.deepEqual(rows.sort(), [
    ["GB", "sms by sns", "1", "1", "0.04", "0.04"],
    ["GB", "telegram by telegram_gateway", "1", "0", "0.01", "–"],
  ]);
});
