// The account page: what it shows, and how each change is asked for, confirmed and made.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Countersign } from "../dist/index.js";
import { PASSWORD, sees } from "./support.js";
import {
  addApp,
  addAuthenticator,
  address,
  advance,
  enter,
  heard,
  logIn,
  nextCode,
  open,
  press,
  register,
  server,
  signInByCode,
  typeCode,
} from "./ways-in-support.js";

const says = (page, text) => page.getByText(text).first().waitFor();
const saved = (page) => says(page, "Your change is saved.");
const inPage = (page, call) => page.evaluate(([url, call]) => new Countersign({ url })[call](), [server.url, call]);

async function openAccount(t, email, form = "", options = {}) {
  const page = await open(t, `mode=account ${form}`, "en", options);
  await logIn(page, email);
  await says(page, "Your devices");
  return page;
}

test("the page names the account, changes each of its details, and deletes it", async (t) => {
  const [phone, email, newPhone] = ["+447400400001", "whole@example.com", "+447400400002"];
  const page = await open(t, "mode=account ask-nickname");
  await signInByCode(page, phone);
  await enter(page, "nickname", "Ana");
  await sees(page, "Add an e-mail address first.");
  assert.match(await page.locator("#lead").textContent(), /Account: .\+447400400001/);
  await press(page, "Change: Nickname");
  await enter(page, "nickname", "Anita");
  await press(page, "Add: E-mail address");
  await typeCode(page, email, () => enter(page, "target", email));
  await press(page, "Add: Password");
  await enter(page, "password", PASSWORD);
  await press(page, "Change: Phone number");
  await typeCode(page, newPhone, () => enter(page, "target", newPhone));
  await press(page, "Turn on: Second step by text");
  await press(page, "Turn on");
  await saved(page);
  const user = await inPage(page, "me");
  assert.deepEqual([user.nickname, user.email, user.phone, user.twoFactor], ["Anita", email, newPhone, true]);

  for (const [button, answer] of [
    ["Turn off: Second step by text", "Turn off"],
    ["Remove: Phone number", "Remove"],
  ]) {
    await press(page, button);
    await press(page, answer);
    await saved(page);
  }
  const other = new Countersign(server);
  assert.equal((await other.login({ email, password: PASSWORD })).user.phone, null);
  await press(page, "Sign out everywhere");
  await says(page, "All your devices");
  await press(page, "Sign out everywhere");
  await says(page, "You are signed out.");
  await assert.rejects(other.me(), { status: 401 });

  await logIn(page, email);
  await press(page, "Delete account");
  await says(page, "This cannot be undone.");
  await press(page, "Delete account");
  await sees(page, "Your account is deleted.");
  await assert.rejects(other.login({ email, password: PASSWORD }), { code: "AUTH_INVALID_CREDENTIALS" });
  assert.equal((await heard(page, "signed-out")).length, 2);
});

test("a change survives confirming who you are, and a reload, and the device is listed once", async (t) => {
  const email = "confirm@example.com";
  const api = await register(email);
  const { uri } = await addApp(api);
  await api.logout();
  const page = await open(t, "mode=account");
  await logIn(page, email);
  await page.locator("#code").fill(await nextCode(uri));
  await press(page, "Remove: Authenticator app");
  await advance(660);
  await press(page, "Remove");
  await sees(page, "Sign in again to make this change.");
  assert.equal(await page.locator("[name=target]").count(), 0, "no other account can be typed");
  await page.reload();
  await typeCode(page, email, () => page.getByRole("button", { name: "Send a code to" }).click());
  await says(page, "from your authenticator app");
  await page.reload();
  await page.locator("#code").fill(await nextCode(uri));
  await saved(page);
  assert.equal((await inPage(page, "me")).totp, undefined);
  assert.equal((await inPage(page, "sessions")).sessions.length, 1);
});

test("a new password waits for the confirmation in memory only, and Cancel drops it", async (t) => {
  const [email, password] = ["secret@example.com", "nine loud ravens"];
  await register(email);
  const page = await openAccount(t, email);
  const change = async () => {
    await advance(660);
    await enter(page, "password", password);
    await says(page, "Sign in again to make this change.");
  };
  await press(page, "Change: Password");
  await change();
  assert.ok(!(await page.evaluate(() => JSON.stringify([sessionStorage, localStorage]))).includes(password));
  await page.reload();
  await enter(page, "password", PASSWORD);
  await says(page, "Nothing was changed yet.");
  await change();
  await press(page, "Cancel");
  await press(page, "Change: Password");
  await change();
  await enter(page, "password", PASSWORD);
  await saved(page);
  assert.ok((await new Countersign(server).login({ email, password })).accessToken);
});

test("the signed-in form signs the person in, or confirms them, before it sends a code and after", async (t) => {
  const [email, phone, later] = ["member@example.com", "+447400400003", "+447400400004"];
  const api = await register(email);
  const page = await open(t, "signed-in accept=phone");
  await enter(page, "target", phone);
  await sees(page, "Sign in to your account first.");
  assert.deepEqual([await page.locator("[name=target]").inputValue(), await server.messages(phone)], ["", []]);
  await typeCode(page, phone, () => logIn(page, email));
  await says(page, "You are verified.");
  assert.equal((await api.me()).phone, phone);

  await advance(660);
  await page.reload();
  await enter(page, "target", later);
  await says(page, "Sign in again to make this change.");
  assert.deepEqual(await server.messages(later), []);
  await enter(page, "password", PASSWORD);
  await page.locator("#code").waitFor();
  await advance(660);
  await page.locator("#code").fill(await server.code(later));
  await says(page, "Sign in again to make this change.");
  await typeCode(page, later, () => enter(page, "password", PASSWORD));
  await says(page, "You are verified.");
  assert.equal((await api.me()).phone, later);
});

test("what destroys something asks first, and neither a double click nor a second Enter answers", async (t) => {
  const email = "careful@example.com";
  const others = [await register(email), new Countersign(server)];
  await others[1].login({ email, password: PASSWORD });
  const page = await openAccount(t, email, "passkeys");
  await addAuthenticator(page);
  await press(page, "Create a passkey");
  await saved(page);
  const deletions = [];
  page.on("request", (request) => request.method() === "DELETE" && deletions.push(request.url()));
  for (const name of [/^Remove: Chrome/, "Sign out: node", "Sign out everywhere", "Delete account"]) {
    await page.getByRole("button", { name }).first().press("Enter");
    await page.keyboard.press("Enter");
    await says(page, "Are you sure?");
    // Wherever it falls, the second click of a pair does nothing.
    const { x, y } = await page.locator("[part~=danger]").boundingBox();
    await page.mouse.move(x + 20, y + 10);
    await page.mouse.down({ clickCount: 2 });
    await page.mouse.up({ clickCount: 2 });
    await press(page, "Cancel");
  }
  assert.deepEqual(deletions, []);
  await page.getByRole("button", { name: "Sign out: node" }).first().dblclick();
  await sees(page, "will be signed out");
  await page.getByRole("button", { name: "Sign out", exact: true }).dblclick();
  await saved(page);
  assert.deepEqual([deletions.length, (await inPage(page, "sessions")).sessions.length], [1, 2]);
});

test("a page acts only on the account that it shows", async (t) => {
  const [first, second] = ["shown@example.com", "other-tab@example.com"];
  await register(first);
  const other = await register(second);
  const page = await openAccount(t, first);
  const tab = await page.context().newPage();
  const switchTo = async (email) => {
    await tab.goto(address("mode=signin"));
    await logIn(tab, email);
    await says(tab, "You are signed in.");
  };
  await press(page, "Delete account");
  await switchTo(second);
  await press(page, "Delete account");
  await sees(page, "Another account has signed in");
  assert.equal((await other.me()).email, second);
  assert.ok((await page.locator("#lead").textContent()).includes(second));

  await switchTo(first);
  await press(page, "Sign out: This device");
  await says(page, "Another account has signed in");
  assert.equal((await inPage(page, "me")).email, first);

  await press(page, "Set up an app");
  await says(page, "Scan this");
  await switchTo(second);
  await page.reload();
  await says(page, "Your devices");
  await press(tab, "Sign out");
  await says(tab, "You are signed out.");
  await press(page, "Set up an app");
  await says(page, "You are no longer signed in");
});

test("an app's key and its recovery codes survive a reload, an old key is replaced, and a used code is called used", async (t) => {
  const email = "setup@example.com";
  await register(email);
  const page = await openAccount(t, email);
  const uri = () => page.getByRole("link", { name: "Open an app" }).getAttribute("href");
  await press(page, "Set up an app");
  const old = await uri();
  await page.reload();
  assert.equal(await uri(), old);
  await advance(900);
  await page.locator("#code").fill(await nextCode(old));
  await enter(page, "password", PASSWORD);
  await sees(page, "That key has expired.");
  const code = await nextCode(await uri());
  await page.locator("#code").fill(code);
  await says(page, "Save your recovery codes");
  const codes = await page.getByRole("listitem").allTextContents();
  await page.reload();
  await says(page, "Save your recovery codes");
  assert.deepEqual(await page.getByRole("listitem").allTextContents(), codes);
  await press(page, "I have saved them");
  await press(page, "Sign out: This device");
  assert.ok(!(await page.evaluate(() => JSON.stringify(sessionStorage))).includes(codes[0]));
  await logIn(page, email);
  await page.locator("#code").fill(code);
  await says(page, "already been used");
});

test("a remembered device is marked, and can be forgotten", async (t) => {
  const email = "trusting@example.com";
  const api = await register(email);
  const { uri } = await addApp(api);
  const page = await open(t, "mode=account");
  await logIn(page, email);
  await page.getByLabel("Remember this device").check();
  await page.locator("#code").fill(await nextCode(uri));
  await says(page, "Remembered");
  assert.deepEqual(
    (await api.sessions()).sessions.map(({ remembered }) => remembered),
    [true, false],
  );
  await press(page, "Forget: This device");
  await saved(page);
  assert.equal(await page.getByText("Remembered").count(), 0);
  await press(page, "Sign out: This device");
  await logIn(page, email);
  await says(page, "from your authenticator app");
});

test("signing out while offline fails in view, and leaves the person signed in to try again", async (t) => {
  const email = "offline@example.com";
  const other = await register(email);
  const page = await openAccount(t, email, "", { viewport: { width: 320, height: 400 } });
  await page.context().setOffline(true);
  await press(page, "Sign out: This device");
  await says(page, "No connection.");
  const { y, height } = await page.getByRole("alert").boundingBox();
  assert.ok(y >= 0 && y + height <= 400, "the error is off screen");
  assert.deepEqual(await heard(page, "signed-out"), []);
  await page.context().setOffline(false);
  await press(page, "Sign out: This device");
  await says(page, "You are signed out.");
  assert.equal((await other.sessions()).sessions.length, 1);
});

test("a page that could not load says so, and loads when it is tried again", async (t) => {
  const email = "retry@example.com";
  await register(email);
  const page = await openAccount(t, email);
  for (const path of ["**/words/*", "**/auth/me", "**/auth/sessions"]) {
    await page.route(path, (route) => route.abort());
    await page.reload();
    await says(page, "No connection.");
    await page.unroute(path);
    await press(page, "Try again");
    await says(page, "Your devices");
  }
});
