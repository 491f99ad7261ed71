// The form when things go off the happy path: reloads, waits, dead ends and slips of the hand.
import assert from "node:assert/strict";
import { test } from "node:test";
import { Countersign } from "../dist/index.js";
import { openPage, PASSWORD, sees, serve, startServer, wrong } from "./support.js";
import {
  address,
  advance,
  browser,
  enter,
  heard,
  logIn,
  open,
  press,
  register,
  server,
  signInByCode,
  typeCode,
} from "./ways-in-support.js";

const says = (page, text) => page.getByText(text).first().waitFor();
const hasSignIn = (page) => page.evaluate((url) => new Countersign({ url }).accessToken().then(Boolean), server.url);

async function fillRegistration(page, email) {
  await page.getByLabel("New password").fill(PASSWORD);
  await enter(page, "target", email);
  await page.locator("#code").waitFor();
}

/** Holds the replies on `path` back until the function that it gives is called. */
async function holdBack(page, path) {
  let release;
  const released = new Promise((done) => {
    release = done;
  });
  await page.route(path, async (route) => {
    const response = await route.fetch();
    await released;
    await route.fulfill({ response });
  });
  return async () => {
    release();
    await page.unrouteAll({ behavior: "wait" });
  };
}

test("a reload keeps the nickname and the sign-in, and the event comes each time but never in a loop", async (t) => {
  const page = await open(t, "mode=signin ask-nickname");
  // Playwright's own clock would hide how the page was arrived at.
  await page.addInitScript((now) => Object.assign(Date, { now: () => now }), Date.now());
  await page.reload();
  await signInByCode(page, "+447400500001");
  await says(page, "What should we call you?");
  await page.reload();
  await enter(page, "nickname", "Ana");
  for (const reload of [false, true]) {
    if (reload) await page.reload();
    await says(page, "You are signed in.");
    const events = await heard(page, "signed-in");
    assert.deepEqual(
      events.map(({ user, accessToken, refreshToken }) => [user.nickname, typeof accessToken, typeof refreshToken]),
      [["Ana", "string", "string"]],
    );
  }
  await page.reload();
  await sees(page, "You are signed in.");
  assert.deepEqual(await heard(page, "signed-in"), []);
  await press(page, "Continue");
  assert.equal((await heard(page, "signed-in")).length, 1);
  await page.goto(address("mode=signin ask-nickname came-by-a-link"));
  await page.locator("[name=target]").waitFor();
});

test("a reload keeps a reset's proof, and one that has expired leads back to the start", async (t) => {
  const email = "reset@example.com";
  await register(email);
  const page = await open(t, "mode=reset");
  await signInByCode(page, email);
  await says(page, "New password");
  await advance(300);
  await enter(page, "password", "nine loud ravens");
  await says(page, "Too much time has passed.");
  await signInByCode(page, email);
  await says(page, "New password");
  await page.reload();
  await enter(page, "password", "nine loud ravens");
  await says(page, "Your password is changed.");
});

test("a resend that mail refuses is not called sent, and no timer runs for it", async (t) => {
  const down = await serve(t, (_, response) => response.writeHead(400).end("{}"));
  const failing = await startServer(`channels.email = ["http"]\nproviders.http.base_url = "${down}"`, {
    OTP_HTTP_PROVIDER_SECRET: `whsec_${btoa("thirty-two characters of secret.")}`,
  });
  t.after(failing.stop);
  const page = await openPage(t, browser, `${failing.url}/?mode=register`);
  await fillRegistration(page, "unsent@example.com");
  await sees(page, "We could not send mail");
  await press(page, "Resend code");
  await says(page, "We could not send the code.");
  assert.equal(await page.getByText(/We sent|We wrote|Expires/).count(), 0);
});

test("a cookie that the browser drops is no sign-in, and one that it keeps is", async (t) => {
  const email = "cookie@example.com";
  const other = await register(email);
  // The shop is on localhost and the API on 127.0.0.1, which are two sites.
  const page = await open(t, "mode=signin cookie");
  await logIn(page, email);
  await sees(page, "did not keep this sign-in");
  assert.deepEqual([await heard(page, "signed-in"), (await other.sessions()).sessions.length], [[], 1]);

  const url = server.url.replace("127.0.0.1", "localhost");
  await page.goto(address(`mode=account cookie url=${url}`));
  await logIn(page, email);
  await says(page, "Your devices");
  await page.reload();
  await press(page, "Sign out: This device");
  await says(page, "You are signed out.");
});

test("a wait shows and ends, and trying again sends one code", async (t) => {
  const [page, email] = [await open(t, ""), "slow@example.com"];
  await page.clock.install();
  const release = await holdBack(page, "**/otp-request");
  await enter(page, "target", email);
  await says(page, "Please wait…");
  await server.code(email);
  await page.clock.fastForward(15_000);
  await says(page, "This is taking too long.");
  assert.equal(await page.getByText("Please wait…").count(), 0);
  await release();
  await press(page, "Send code");
  await says(page, "We sent a code to");
  assert.equal((await server.messages(email)).length, 1);
});

test("starting again while tokens load signs nobody in", async (t) => {
  const email = "changed-mind@example.com";
  await register(email);
  const page = await open(t, "mode=signin");
  for (const [path, begin, exit] of [
    ["**/auth/token", () => signInByCode(page, "+447400500002"), "Start again"],
    ["**/auth/login", () => logIn(page, email), "Change address"],
  ]) {
    const release = await holdBack(page, path);
    await Promise.all([page.waitForRequest(path), begin()]);
    await Promise.all([page.waitForEvent("requestfailed"), press(page, exit)]);
    await release();
    await page.locator("[name=target]").waitFor();
    assert.deepEqual([await hasSignIn(page), await heard(page, "signed-in")], [false, []]);
  }
});

test("a registration that runs out of tries offers a new code, and one that has ended starts again", async (t) => {
  const [page, email] = [await open(t, "mode=register"), "tries@example.com"];
  await fillRegistration(page, email);
  for (let miss = 0; miss < 5; miss++) {
    if (miss === 2) await page.reload();
    await page.locator("#code").fill(wrong(await server.code(email)));
    await page.locator("#code[aria-invalid=true]").waitFor();
  }
  await sees(page, "Too many wrong codes.");
  assert.equal(await page.getByText("Expires").count(), 0);
  await typeCode(page, email, () => press(page, "Send a new code"));
  await says(page, "Your account is ready.");

  await page.reload();
  await fillRegistration(page, "ended@example.com");
  await advance(86_400);
  await page.clock.setFixedTime(Date.now() + 60_000);
  await press(page, "Resend code");
  await says(page, "This registration has expired.");
});

test("a new tab within the cooldown gets the boxes for the code that was sent", async (t) => {
  const phone = "+447400500003";
  await new Countersign(server).requestCode({ phone, context: "login" });
  const page = await open(t, "mode=signin");
  await enter(page, "target", phone);
  await sees(page, "was asked for a moment ago");
  await page.locator("#code").fill(await server.code(phone));
  await says(page, "You are signed in.");

  await page.goto(address("mode=reset"));
  await signInByCode(page, phone);
  await sees(page, "This account has no password.");
  await typeCode(page, phone, () => press(page, "Send me a code"));
  await says(page, "You are signed in.");
});

test("a password that is still unconfirmed gets its code's boxes, and is kept", async (t) => {
  const [email, api] = ["pending@example.com", new Countersign(server)];
  await api.register({ email, password: "somebody else's password" });
  await api.register({ email, password: PASSWORD });
  const page = await open(t, "mode=signin");
  await logIn(page, email);
  await page.locator("#code").fill(await server.code(email));
  await press(page, "Sign in");
  await logIn(page, email);
  await says(page, "You are signed in.");
});

test("a password that a sign-in by code drops is explained, and can be chosen again", async (t) => {
  const [email, api] = ["dropped@example.com", new Countersign(server)];
  await api.register({ email, password: PASSWORD });
  const page = await open(t, "mode=signin");
  await enter(page, "target", email);
  await typeCode(page, email, () => press(page, "Send me a code"));
  await sees(page, "its password was not kept");
  await enter(page, "password", PASSWORD);
  await says(page, "You are signed in.");
  assert.ok((await api.login({ email, password: PASSWORD })).accessToken);
});

test("a message goes when it is out of date, and a refused field is spoken of in the person's words", async (t) => {
  const [page, phone] = [await open(t, ""), "+447400500004"];
  await enter(page, "target", phone);
  await page.locator("#code").fill(wrong(await server.code(phone)));
  await says(page, "4 tries left");
  await page.clock.setFixedTime(Date.now() + 300_000);
  await says(page, "This code has expired.");
  assert.equal(await page.getByRole("alert").textContent(), "");

  await page.goto(address("mode=signin ask-nickname", "es"));
  await signInByCode(page, "+447400500005");
  for (const [typed, said] of [
    ["   ", "Rellena este campo."],
    ["\u200b", "No podemos aceptar esto."],
  ]) {
    await enter(page, "nickname", typed);
    await says(page, said);
    assert.equal(await page.locator("[name=nickname]").getAttribute("aria-invalid"), "true");
  }
});

test("a number may repeat its country's code or dial abroad, and a broken address is refused where it is typed", async (t) => {
  const page = await open(t, "mode=signin");
  for (const [typed, country, target] of [
    ["447400200002", "GB", "+447400200002"],
    ["011 44 7400 200001", "US", "+447400200001"],
    ["0011 44 7400 200003", "AU", "+447400200003"],
  ]) {
    await page.locator("[name=target]").fill(typed);
    await page.getByLabel("Country").selectOption(country);
    await press(page, "Continue");
    await server.code(target);
    await press(page, "Change number");
  }
  for (const [typed, said] of [
    ["ana.example.com", "an e-mail address with an @"],
    ["ana@example", "a whole e-mail address"],
    ["+44 7400 123456 ext. 4", "An extension"],
    ["ana diaz@example.com", "a whole e-mail address"],
    ["123.example.com", "an e-mail address with an @"],
  ]) {
    await enter(page, "target", typed);
    await says(page, said);
  }
  await logIn(page, "ana..diaz@example.com");
  await says(page, "This is not an e-mail address.");
  assert.equal(await page.locator("[name=target]").getAttribute("aria-invalid"), "true");
});

test("the page can fill the target in", async (t) => {
  const page = await open(t, "mode=signin target=hint@example.com");
  assert.equal(await page.locator("[name=target]").inputValue(), "hint@example.com");
});
