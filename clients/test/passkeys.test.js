import assert from "node:assert/strict";
import { test } from "node:test";
import { openPage, PASSWORD, sees } from "./support.js";
import {
  addApp,
  addAuthenticator,
  address,
  browser,
  enter,
  googleToken,
  logIn,
  nextCode,
  open,
  origin,
  press,
  register,
  server,
  signInByCode,
} from "./ways-in-support.js";

/** The virtual authenticator answers autofill at once, which would leave no time to press the button. */
const withoutAutofill = (page) =>
  page.addInitScript(() => {
    PublicKeyCredential.isConditionalMediationAvailable = async () => false;
  });

test("a passkey is made after a code, signs in by autofill and by the button, and is refused once removed", async (t) => {
  const page = await open(t, "");
  const authenticator = await addAuthenticator(page);
  await page.goto(address("mode=signin passkeys"));
  await sees(page, "Sign in with a passkey");
  assert.equal(await page.locator("[name=target]").getAttribute("autocomplete"), "username webauthn");
  await signInByCode(page, "+447400200001");
  await sees(page, "Skip the code next time");
  await press(page, "Create a passkey");
  await sees(page, "You are signed in.");
  assert.equal((await authenticator("getCredentials")).credentials[0].isResidentCredential, true);

  await page.evaluate(() => localStorage.clear());
  await page.reload();
  await sees(page, "You are signed in.");

  await page.evaluate(() => localStorage.clear());
  await withoutAutofill(page);
  await page.goto(address("mode=account passkeys"));
  await authenticator("setUserVerified", { isUserVerified: false });
  await press(page, "Sign in with a passkey");
  await sees(page, "cancelled or timed out");
  await authenticator("setUserVerified", { isUserVerified: true });
  await press(page, "Sign in with a passkey");
  await sees(page, "Your devices");
  const { sessions } = await page.evaluate((url) => new Countersign({ url }).sessions(), server.url);
  assert.deepEqual(
    sessions.map(({ method }) => method),
    ["passkey", "passkey", "otp"],
  );
  await press(page, "Create a passkey");
  await sees(page, "already has a passkey");
  await page.getByRole("button", { name: /^Rename: Chrome/ }).click();
  await enter(page, "name", "Laptop");
  await press(page, "Remove: Laptop");
  await press(page, "Remove");
  await sees(page, "Your change is saved.");
  await press(page, "Sign out: This device");
  await press(page, "Sign in with a passkey");
  await sees(page, "That passkey was not accepted.");
});

test("passkeys are not mentioned unless the page opts in, and not suggested again after a no", async (t) => {
  const page = await open(t, "");
  const asked = [];
  page.on("request", (request) => request.url().includes("/auth/passkeys") && asked.push(request.url()));
  await page.goto(address("mode=signin"));
  await signInByCode(page, "+447400200002");
  await sees(page, "You are signed in.");
  assert.deepEqual(asked, []);

  await page.goto(address("mode=signin passkeys", "es"));
  await signInByCode(page, "+447400200003");
  await sees(page, "La próxima vez, sin código");
  await press(page, "Ahora no");
  await sees(page, "Has iniciado sesión.");
  await press(page, "Cerrar sesión");
  await signInByCode(page, "+447400200004");
  await sees(page, "Has iniciado sesión.");
});

test("autofill gets a new challenge before the old one expires, and stops when the step is left", async (t) => {
  const page = await open(t, "");
  await page.clock.install();
  await page.addInitScript(() => {
    window.asked = [];
    PublicKeyCredential.isConditionalMediationAvailable = async () => true;
    navigator.credentials.get = ({ signal, mediation }) => {
      window.asked.push({ signal, mediation });
      return new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    };
  });
  await page.goto(address("mode=signin passkeys"));
  await page.waitForFunction(() => window.asked.length === 1);
  await page.clock.fastForward("04:01");
  await page.waitForFunction(() => window.asked.length === 2);
  const states = () =>
    page.evaluate(() => window.asked.map(({ signal, mediation }) => `${mediation} ${signal.aborted}`));
  assert.deepEqual(await states(), ["conditional true", "conditional false"]);
  await enter(page, "target", "left@example.com");
  await page.locator("[name=password]").waitFor();
  assert.deepEqual(await states(), ["conditional true", "conditional true"]);
});

test("the hooks set up an app and a passkey, and sign in with each", async (t) => {
  const email = "hooks@example.com";
  await register(email);
  const page = await openPage(t, browser, `${origin}/hooks`);
  await addAuthenticator(page);
  const until = (condition) => page.waitForFunction(condition).then((handle) => handle.jsonValue());
  const withPassword = async () => {
    await until(() => window.signIn);
    await page.evaluate((typed) => window.signIn.withPassword(...typed), [email, PASSWORD]);
  };
  await withPassword();
  await until(() => window.account?.user);
  await page.evaluate(() => window.account.startTotp());
  const uri = await until(() => window.account.newApp?.uri);
  await page.evaluate((code) => window.account.confirmTotp(code), await nextCode(uri));
  assert.equal((await until(() => window.account.recoveryCodes)).length, 10);
  await page.evaluate(() => window.account.createPasskey("Laptop"));
  assert.equal(await until(() => window.account.passkeys[0]?.name), "Laptop");

  await page.reload();
  await withPassword();
  assert.deepEqual(await until(() => window.signIn.secondFactor?.methods), ["totp", "recoveryCode"]);
  assert.equal(await page.evaluate(() => window.signIn.answer({ recoveryCode: "not-one" })), false);
  assert.equal(await until(() => window.signIn.error?.code), "OTP_INVALID_CODE");
  await page.evaluate((totp) => window.signIn.answer({ totp }), await nextCode(uri));
  assert.equal(await until(() => window.account?.sessions.length), 2);
  await page.evaluate(() => window.account.renewRecoveryCodes());
  assert.equal((await until(() => window.account.recoveryCodes)).length, 10);

  await page.goto(`${origin}/hooks?again#autofill`);
  assert.equal(await until(() => window.account?.sessions.find(({ current }) => current)?.method), "passkey");
  await page.evaluate(() => window.account.endSession(window.account.sessions.find(({ current }) => current).id));
  await until(() => window.signIn.status === "idle");
});

test("the account hook acts only on the account that it read", async (t) => {
  const [first, second] = ["read@example.com", "unread@example.com"];
  for (const email of [first, second]) await register(email);
  const page = await openPage(t, browser, `${origin}/hooks`);
  await page.waitForFunction(() => window.signIn);
  await page.evaluate((typed) => window.signIn.withPassword(...typed), [first, PASSWORD]);
  await page.waitForFunction(() => window.account?.user);
  const tab = await page.context().newPage();
  await tab.goto(address("mode=signin"));
  await logIn(tab, second);
  await page.waitForFunction(() => window.signIn.status === "idle");
  // The hook's last value still names the first account.
  assert.equal(await page.evaluate(() => window.account.startTotp()), false);
});

test("the console lists a person's ways in, and removes each", async (t) => {
  const email = "helped@example.com";
  const api = await register(email);
  await api.linkIdentity(await googleToken("helped@gmail.com"));
  const own = await open(t, "mode=account passkeys");
  await logIn(own, email);
  await own.getByText("Your devices").waitFor();
  await addAuthenticator(own);
  await press(own, "Create a passkey");
  await sees(own, "Your change is saved.");
  await addApp(api);

  const page = await openPage(t, browser, `${server.url}/admin`);
  page.on("dialog", (dialog) => dialog.accept());
  await page.getByLabel("E-mail address", { exact: true }).fill("staff@example.org");
  await page.keyboard.press("Enter");
  await page.locator("#code").fill(await server.code("staff@example.org"));
  await page.getByLabel("Phone number or e-mail address").fill(email);
  await page.keyboard.press("Enter");
  await sees(page, "recovery codes left: 10");
  const listed = () => page.getByRole("group", { name: "Ways in" }).locator("td:first-child").allTextContents();
  assert.deepEqual(await listed(), ["Code by e-mail", "Password", "Google", "Passkey", "Authenticator app"]);
  for (const [button, audited] of [
    ["Reset second factor", "Reset the second factor"],
    ["Remove passkeys", "Removed the passkeys"],
    ["Unlink Google", "Unlinked Google"],
  ]) {
    await press(page, button);
    await page.getByRole("group", { name: "Audit" }).getByText(audited).waitFor();
  }
  assert.deepEqual(await listed(), ["Code by e-mail", "Password"]);

  await page.getByLabel("address or phone to keep").fill(email);
  await press(page, "Secure account");
  await page.getByRole("group", { name: "Audit" }).getByText("Secured the account").waitFor();
  assert.deepEqual(await listed(), ["Code by e-mail"]);
});

test("a password manager's credential, whose toJSON throws, is kept and signs in", async (t) => {
  const page = await open(t, "");
  await addAuthenticator(page);
  await page.addInitScript(() => {
    PublicKeyCredential.prototype.toJSON = () => {
      throw new TypeError("Illegal invocation");
    };
  });
  await page.goto(address("mode=signin passkeys"));
  await signInByCode(page, "+447400200091");
  await press(page, "Create a passkey");
  await sees(page, "You are signed in.");
  const { user } = await page.evaluate((url) => new Countersign({ url }).signInWithPasskey(), server.url);
  assert.equal(user.phone, "+447400200091");
});
