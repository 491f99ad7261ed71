import assert from "node:assert/strict";
import { test } from "node:test";
import jsQR from "jsqr";
import { Countersign } from "../dist/index.js";
import { PASSWORD, sees, wrong } from "./support.js";
import {
  addApp,
  address,
  advance,
  enter,
  googleToken,
  heard,
  logIn,
  nextCode,
  open,
  press,
  register,
  server,
} from "./ways-in-support.js";

/** Reads the QR code's pixels, as a phone would. */
async function scan(page) {
  const pixels = await page.getByRole("img", { name: "QR code" }).evaluate((picture) => {
    const pen = new OffscreenCanvas(300, 300).getContext("2d");
    pen.imageSmoothingEnabled = false;
    pen.drawImage(picture, 0, 0, 300, 300);
    return pen.getImageData(0, 0, 300, 300).data.join();
  });
  return jsQR(Uint8ClampedArray.from(pixels.split(",")), 300, 300).data;
}

async function addPhone(api, phone) {
  const { challengeId } = await api.requestCode({ phone, context: "signup" }, { signedIn: true });
  await api.verifyCode({ challengeId, code: await server.code(phone) }, { signedIn: true });
  await api.updateMe({ twoFactor: true });
}

test("an app is set up from its QR code, and then it, a recovery code or a remembered device signs in", async (t) => {
  const email = "app@example.com";
  await register(email);
  const page = await open(t, "mode=account");
  await logIn(page, email);
  await press(page, "Set up an app");
  await sees(page, "Scan this");
  const uri = await scan(page);
  assert.equal(new URL(uri).searchParams.get("secret"), (await page.locator("code").textContent()).replaceAll(" ", ""));
  await page.locator("#code").fill(wrong(await nextCode(uri)));
  await page.locator("#code[aria-invalid=true]").waitFor();
  await page.keyboard.type(await nextCode(uri));
  await sees(page, "Save your recovery codes");
  const codes = await page.getByRole("listitem").allTextContents();
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download").click()]);
  assert.equal((await (await download.createReadStream()).toArray()).join(""), `${codes.join("\n")}\n`);
  await press(page, "I have saved them");
  await sees(page, "Recovery codes left: 10");

  await press(page, "Sign out: This device");
  await logIn(page, email);
  await press(page, "Use a recovery code");
  await sees(page, "Use my app");
  await enter(page, "recoveryCode", ` ${codes[0].toUpperCase()} `);
  await sees(page, "Recovery codes left: 9");

  await press(page, "Sign out: This device");
  await logIn(page, email);
  await sees(page, "Enter the code from your authenticator app.");
  await page.reload();
  await page.getByLabel("Remember this device").check();
  await page.locator("#code").fill(await nextCode(uri));
  await press(page, "Sign out: This device");
  await logIn(page, email);

  // The remembered device skipped the second factor, so a change asks for it.
  await sees(page, "Remembered");
  await press(page, "Get new recovery codes");
  await sees(page, "Your old recovery codes will stop working.");
  await press(page, "Get new recovery codes");
  await sees(page, "Sign in again to make this change.");
  await enter(page, "password", PASSWORD);
  await page.locator("#code").fill(await nextCode(uri));
  await sees(page, "Save your recovery codes");
  const renewed = await page.getByRole("listitem").allTextContents();
  assert.equal(new Set([...codes, ...renewed]).size, 20);
  await press(page, "I have saved them");
  await sees(page, "Recovery codes left: 10");
  assert.equal(await page.getByRole("button", { name: /^Sign out: Chrome/ }).count(), 0);
  await press(page, "Remove: Authenticator app");
  await press(page, "Remove");
  await sees(page, "Set up an app");
});

test("a text goes only when asked for, and a ticket that is spent or old leads back to the start", async (t) => {
  const [email, phone] = ["both@example.com", "+447400300001"];
  const api = await register(email);
  await addPhone(api, phone);
  const { uri } = await addApp(api);
  const page = await open(t, "mode=signin");
  await logIn(page, email);
  for (const said of ["4 tries", "3 tries", "2 tries", "1 try", "Too many wrong codes."]) {
    await page.locator("#code").fill(wrong(await nextCode(uri)));
    await page.getByText(said).waitFor();
  }
  await logIn(page, email);
  await page.locator("#code").waitFor();
  await advance(300);
  await page.keyboard.type(await nextCode(uri));
  await sees(page, "This sign-in has expired.");

  await page.goto(address("mode=signin", "ar"));
  await logIn(page, email);
  await sees(page, "أدخل الرمز من تطبيق المصادقة.");
  assert.equal((await server.messages(phone)).length, 1);
  await press(page, "أرسل لي رمزًا برسالة نصية");
  await page.getByRole("timer").waitFor();
  await page.keyboard.type(await server.code(phone, 2));
  await sees(page, "تم تسجيل دخولك.");
});

test("a texted second factor that runs out of tries leads back to the start", async (t) => {
  const [email, phone] = ["spent-text@example.com", "+447400300003"];
  await addPhone(await register(email), phone);
  const page = await open(t, "mode=signin");
  await logIn(page, email);
  for (const said of ["4 tries", "3 tries", "2 tries", "1 try", "Too many wrong codes. Sign in again."]) {
    await page.locator("#code").fill(wrong(await server.code(phone, 2)));
    await page.getByText(said).waitFor();
  }
  assert.equal(await page.locator("[name=target]").inputValue(), email);
});

test("with a text as the second factor, remembering is offered only if the page opts in", async (t) => {
  const [email, phone] = ["text@example.com", "+447400300002"];
  await addPhone(await register(email), phone);
  const page = await open(t, "mode=signin");
  await logIn(page, email);
  await sees(page, "One more step");
  assert.equal(await page.getByRole("checkbox").count(), 0);
  await page.goto(address("mode=signin remember-device"));
  await sees(page, "Remember this device");
  await page.getByRole("checkbox").check();
  await page.locator("#code").fill(await server.code(phone, 2));
  await page.getByText("You are signed in.").waitFor();
  await press(page, "Sign out");
  await logIn(page, email);
  await sees(page, "You are signed in.");
});

test("a page hands over Google's token, and the form asks for the second factor", async (t) => {
  const [api, email] = [new Countersign(server), "gina@gmail.com"];
  await api.signIn(await googleToken(email));
  const { uri } = await addApp(api);
  const page = await open(t, "mode=account");
  const handOver = (token) =>
    page.locator("countersign-form").evaluate((form, token) => form.signInWithIdToken(token), token);
  await sees(page, "The page's own button");
  await handOver({ ...(await googleToken(email)), nonce: "another" });
  assert.notEqual(await page.getByRole("alert").textContent(), "");
  await handOver(await googleToken(email));
  assert.equal(await page.getByText("The page's own button").isVisible(), false);
  await page.getByRole("checkbox").check();
  await page.locator("#code").fill(await nextCode(uri));
  await press(page, "Sign out: This device");
  await page.locator("[name=target]").waitFor();
  await handOver(await googleToken(email));
  await sees(page, "Linked accounts");
  await press(page, "Remove: Google");
  await press(page, "Remove");
  await page.getByText("Sign in again to make this change.").waitFor();
  await handOver(await googleToken(email));
  await page.locator("#code").fill(await nextCode(uri));
  await sees(page, "Your change is saved.");
  assert.equal(await page.getByText("Linked accounts").count(), 0);
  await assert.rejects(api.me(), { status: 401 });
});

test("another device is signed out", async (t) => {
  const email = "devices@example.com";
  const other = await register(email);
  const page = await open(t, "mode=account", "ar");
  await logIn(page, email);
  await sees(page, "أجهزتك");
  await page.goto(address("mode=account"));
  await sees(page, "This device");
  assert.equal(await page.evaluate(() => document.activeElement.tagName), "BODY");
  await press(page, "Sign out: node");
  await press(page, "Sign out");
  await sees(page, "Your change is saved.");
  await assert.rejects(other.me(), { status: 401 });
});

test("an address that Google does not run is offered a code, and then signs in to the same account", async (t) => {
  const page = await open(t, "mode=signin");
  const handOver = async (email) =>
    page.locator("countersign-form").evaluate((form, token) => form.signInWithIdToken(token), await googleToken(email));
  const signedIn = async () => {
    await page.getByText("You are signed in.").waitFor();
    return (await heard(page, "signed-in")).at(-1);
  };
  await handOver("later@elsewhere.example");
  await sees(page, "also signs you in to this account");
  await press(page, "Not now");
  assert.equal((await signedIn()).user.email, null);
  assert.deepEqual(await server.messages("later@elsewhere.example"), []);
  await handOver("halfway@elsewhere.example");
  await press(page, "Send code");
  await press(page, "Start again");
  await press(page, "Not now");
  assert.ok((await signedIn()).refreshToken);

  const email = "gita@elsewhere.example";
  await handOver(email);
  await press(page, "Send code");
  await page.locator("#code").waitFor();
  await page.reload();
  await page.locator("#code").fill(await server.code(email));
  const { user, accessToken } = await signedIn();
  assert.deepEqual([user.email, typeof accessToken], [email, "string"]);
  const [api, count] = [new Countersign(server), (await server.messages(email)).length];
  const { challengeId } = await api.requestCode({ email, context: "login" });
  const { proof } = await api.verifyCode({ challengeId, code: await server.code(email, count + 1) });
  assert.equal((await api.signIn({ proof })).user.id, user.id);
});

test("a sign-in that a remembered device shortened is not offered a passkey, which it could not add", async (t) => {
  const email = "shortened@example.com";
  const { uri } = await addApp(await register(email));
  const page = await open(t, "mode=signin code-only");
  const byCode = async () => {
    const count = (await server.messages(email)).length;
    await enter(page, "target", email);
    await page.locator("#code").fill(await server.code(email, count + 1));
  };
  await byCode();
  await page.getByLabel("Remember this device").check();
  await page.locator("#code").fill(await nextCode(uri));
  await page.getByText("You are signed in.").waitFor();
  await page.goto(address("mode=signin code-only passkeys"));
  await byCode();
  await page.getByText("You are signed in.").waitFor();
});

test("the client offers each account its own trusted device, and drops only one that is refused", async (t) => {
  const [ana, ben] = ["ana@example.com", "ben@example.com"];
  const api = new Countersign(server);
  const login = (email, password = PASSWORD) => api.login({ email, password });
  const proofFor = async (email) => {
    const count = (await server.messages(email)).length;
    const { challengeId } = await api.requestCode({ email, context: "login" });
    return (await api.verifyCode({ challengeId, code: await server.code(email, count + 1) })).proof;
  };
  for (const email of [ana, ben]) {
    const { uri } = await addApp(await register(email));
    const { ticket } = (await login(email)).secondFactor;
    await api.signIn({ ticket, totp: await nextCode(uri), rememberDevice: true });
  }
  await assert.rejects(login(ana, "not the password"), { code: "AUTH_INVALID_CREDENTIALS" });
  const proof = await proofFor(ana);
  assert.equal((await api.signIn({ proof })).user.email, ana);
  await assert.rejects(api.signIn({ proof: `${proof.slice(0, -8)}AAAAAAAA` }), { status: 401 });
  assert.equal((await login(" Ana@Example.com")).user.email, ana);

  await api.logout(true);
  await advance(60);
  assert.ok((await api.signIn({ proof: await proofFor(ana) })).secondFactor);
  const calls = t.mock.method(globalThis, "fetch").mock;
  assert.ok((await login(ana)).secondFactor);
  assert.equal(calls.callCount(), 1);
  assert.equal((await login(ben)).user.email, ben);
  api.forgetTrustedDevices();
  assert.ok((await login(ben)).secondFactor);
});
