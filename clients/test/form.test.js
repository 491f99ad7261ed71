import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Countersign } from "../dist/index.js";
import { launchBrowser, NO_LIMITS, openPage, PASSWORD, sees, startServer, wrong } from "./support.js";

const [server, browser] = await Promise.all([
  startServer(`channels.whatsapp = ["log"]\n${NO_LIMITS}`),
  launchBrowser(),
]);
after(() => Promise.all([server.stop(), browser.close()]));

const NARROW = { viewport: { width: 320, height: 680 } };
const open = (t, query, options, on = server) => openPage(t, browser, `${on.url}/?${query}`, options);
const press = (page, name) => page.locator("countersign-form").getByRole("button", { name }).click();
const codeBox = (page) => page.locator("#code");

/** Keyboard only: each step must have put the focus where the next thing is typed. */
async function enter(page, text) {
  await page.keyboard.type(text);
  await page.keyboard.press("Enter");
}

async function begin(page, target) {
  await page.locator("[name=target]").fill(target);
  await page.keyboard.press("Enter");
}

async function typeCode(page, to, count) {
  await codeBox(page).waitFor();
  await page.keyboard.type(await server.code(to, count));
}

test("sign-up by phone, by keyboard alone, with a nickname for a new person", async (t) => {
  const page = await open(t, "mode=signin");
  await sees(page, "Phone number or e-mail address");
  for (let stop = 0; stop < 3; stop++) await page.keyboard.press("Tab");
  await enter(page, "+44 7400 1");
  await sees(page, "too short");
  await enter(page, "00001");
  await sees(page, "+44 •••• ••0001");
  assert.equal(await codeBox(page).getAttribute("inputmode"), "numeric");
  await page.keyboard.type("99");
  await page.keyboard.press("Backspace");
  assert.deepEqual(await page.locator("[part~=box]").allTextContents(), ["9", "", "", "", "", ""]);
  await page.keyboard.press("Backspace");
  await typeCode(page, "+447400100001");
  await sees(page, "What should we call you?");
  await enter(page, "<b>Ana</b>");
  await sees(page, "You are signed in.");
  assert.equal(JSON.parse(await page.locator("#result pre").textContent()).user.nickname, "<b>Ana</b>");
});

test("registration, a reset, and sign-in by password and by mailed code", async (t) => {
  const [page, email] = [await open(t, "mode=register", { ...NARROW, colorScheme: "dark" }), "luz@example.com"];
  await begin(page, email);
  await sees(page, "Fill in this field.");
  await enter(page, "password");
  await sees(page, "too common");
  await page.getByLabel("New password").fill(PASSWORD);
  await press(page, "Create account");
  await sees(page, "Look in spam too.");
  await typeCode(page, email);
  await sees(page, "Your account is ready.");

  await page.getByLabel("Mode").selectOption("reset");
  await begin(page, email);
  await sees(page, "has an account, we sent it a code");
  await typeCode(page, email, 2);
  await sees(page, "New password");
  await enter(page, "nine loud ravens");
  await sees(page, "Your password is changed.");

  await page.getByLabel("Mode").selectOption("signin");
  await page.locator("[name=target]").press("Enter");
  await sees(page, "Send me a code");
  await enter(page, PASSWORD);
  await sees(page, "The address or the password is wrong.");
  await press(page, "Send me a code");
  await typeCode(page, email, 4);
  await sees(page, "What should we call you?");
});

test("a second factor follows the password, and survives a reload", async (t) => {
  const [api, email, phone] = [new Countersign(server), "two@example.com", "+447400100002"];
  const { registrationId } = await api.register({ email, password: PASSWORD });
  await api.confirmRegistration({ email, registrationId, otp: await server.code(email) });
  await api.login({ email, password: PASSWORD });
  const { challengeId } = await api.requestCode({ phone, context: "signup" }, { signedIn: true });
  await api.verifyCode({ challengeId, code: await server.code(phone) }, { signedIn: true });
  await api.updateMe({ twoFactor: true, nickname: "Two" });

  const page = await open(t, "mode=signin");
  const calls = [];
  page.on("request", (request) => request.method() === "POST" && calls.push(request.url()));
  await begin(page, email);
  await page.locator("[name=password]").waitFor();
  assert.deepEqual(calls, [], "the address alone must not be sent");
  await enter(page, PASSWORD);
  await sees(page, "One more step");
  await page.reload();
  await codeBox(page).focus();
  await typeCode(page, phone, 2);
  await sees(page, "You are signed in.");
});

test("three wrong codes, each submitted once, then recovery", async (t) => {
  const [page, phone] = [await open(t, "mode=signin", NARROW), "+447400100003"];
  await begin(page, phone);
  await codeBox(page).waitFor();
  for (const left of ["2 tries left", "1 try left", "no tries left"]) {
    await page.keyboard.type(wrong(await server.code(phone)));
    await sees(page, left);
    assert.equal(await codeBox(page).inputValue(), "");
  }
  await page.keyboard.press("Enter");
  await sees(page, "We sent a new code.");
  await typeCode(page, phone, 2);
  await page.getByText("What should we call you?").waitFor();
});

test("the timer follows the server's figures through a wrong clock and a sleep, then offers a new code", async (t) => {
  const [page, phone] = [await open(t, "mode=verify"), "+447400100004"];
  let now = new Date("2001-01-01").getTime();
  const sleep = async (seconds) => {
    now += seconds * 1000;
    await server.advance(seconds);
    await page.clock.setFixedTime(now);
  };
  await sleep(0);
  await page.locator("countersign-form").evaluate((form) => form.setAttribute("channels", "sms whatsapp"));
  await begin(page, phone);
  await sees(page, "Expires in 5:00");
  assert.ok(await page.getByRole("button", { name: "Resend in 0:30" }).isDisabled());
  await sleep(181);
  await sees(page, "Expires soon: 1:59");
  await sleep(9);
  await page.getByRole("timer").getByText("1:50").waitFor();
  assert.equal(await page.locator(".spoken").textContent(), "Expires soon: 1:59");
  await sleep(51);
  await sees(page, "Under a minute left: 0:59");
  await sleep(59);
  await sees(page, "This code has expired.");
  await press(page, "Send a new code");
  await sees(page, "We sent a new code.");
  await sleep(30);
  await press(page, "Use WhatsApp instead");
  await page.getByText("Use SMS instead").waitFor();
  assert.equal((await server.messages(phone)).at(-1).channel, "whatsapp");
  await press(page, "Change number");
  assert.equal(await page.locator("[name=target]").inputValue(), phone);
});

test("a code may be pasted among words, spaced, in another script, or come by WebOTP", async (t) => {
  const page = await open(t, "mode=verify", { permissions: ["clipboard-read", "clipboard-write"] });
  const arabic = (code) => code.replace(/\d/g, (digit) => "٠١٢٣٤٥٦٧٨٩"[digit]);
  const spellings = [
    (code) => `Acme 24: ${code} is your code. It lasts 5 minutes.`,
    (code) => ` ${code.slice(0, 3)} ${code.slice(3)}\n`,
    arabic,
  ];
  for (const [n, spell] of spellings.entries()) {
    await begin(page, `+44740010001${n}`);
    await codeBox(page).pressSequentially("12");
    await page.evaluate((text) => navigator.clipboard.writeText(text), spell(await server.code(`+44740010001${n}`)));
    await page.keyboard.press("ControlOrMeta+v");
    await page.getByText("You are verified.").waitFor();
    await page.reload();
  }
  await page.exposeFunction("readSms", () => server.code("+447400100019"));
  await page.evaluate(() => {
    window.OTPCredential = class {};
    navigator.credentials.get = async ({ otp }) => otp.transport[0] === "sms" && { code: await window.readSms() };
  });
  await begin(page, "+447400100019");
  await sees(page, "You are verified.");
});

test("offline, the code is kept and can be sent again", async (t) => {
  const page = await open(t, "mode=verify");
  await begin(page, "offline@example.com");
  await codeBox(page).waitFor();
  await page.context().setOffline(true);
  await typeCode(page, "offline@example.com");
  await sees(page, "No connection.");
  await page.context().setOffline(false);
  await press(page, "Verify");
  await page.getByText("You are verified.").waitFor();
});

test("Arabic runs right to left with the code left to right, and any string can be replaced", async (t) => {
  for (const [n, options] of [NARROW, {}].entries()) {
    const [page, phone] = [await open(t, "language=ar", options), `+44740010002${n}`];
    await begin(page, phone);
    await codeBox(page).waitFor();
    await page.keyboard.type(wrong(await server.code(phone)));
    await page.getByText("4 محاولات").waitFor();
    await page.keyboard.type("12");
    await sees(page, "4 محاولات");
    const left = (selector) =>
      page.locator(selector).evaluateAll((all) => all.map((each) => each.getBoundingClientRect().left));
    const [boxes, links] = [await left("[part~=box]"), await left("[part=link]:not(:empty)")];
    assert.ok(boxes[0] < boxes[1] && links[0] > links[1]);
    await page.locator("countersign-form").evaluate((form) => {
      form.strings = { enterCode: "¡Código!", OTP_INVALID_CODE: "No, no." };
    });
    await page.getByLabel("Language").selectOption("es");
    await codeBox(page).fill(wrong(await server.code(phone)));
    await sees(page, "No, no.");
    await Promise.all(["¡Código!", "Cambiar número"].map((text) => page.getByText(text).waitFor()));
  }
});

test("with no provider, the banner shows the code and registration says why no mail came", async (t) => {
  const bare = await startServer("channels = { sms = [], email = [] }", { OTP_FALLBACK_ENABLED: "true" });
  t.after(bare.stop);
  const page = await open(t, "mode=verify", {}, bare);
  await begin(page, "+447400100030");
  await sees(page, "Development only");
  await page.keyboard.type((await page.locator("[part=banner]").textContent()).slice(-6));
  await page.getByText("You are verified.").waitFor();
  await page.getByLabel("Mode").selectOption("register");
  await page.getByLabel("E-mail address").fill("none@example.com");
  await page.getByLabel("New password").fill(PASSWORD);
  await press(page, "Create account");
  await sees(page, "cannot send mail yet");
});

test("the chat pane registers someone with the bot across a reload, and then someone else", async (t) => {
  const [page, phones] = [await open(t, ""), new Set()];
  for (let person = 0; person < 2; person++) {
    await page.getByRole("button", { name: "Write" }).click();
    await page.getByRole("button", { name: "Share my phone number" }).waitFor();
    await page.reload();
    await page.getByRole("button", { name: "Share my phone number" }).click();
    const phone = await page.getByLabel("Their phone").inputValue();
    await page.getByLabel("Message to the bot").fill(await server.code(phone));
    await page.getByRole("button", { name: "Write" }).click();
    await sees(page, "You are registered.");
    assert.equal(await page.locator("#chat-log .person").count(), 3);
    phones.add(phone);
    await page.getByRole("button", { name: "New person" }).click();
  }
  assert.equal(phones.size, 2);
});

test("tabs refresh in turn, and a sign-out in one reaches the other", async (t) => {
  const first = await open(t, "");
  const second = await first.context().newPage();
  await second.goto(server.url);
  for (const tab of [first, second]) {
    await tab.evaluate(async () => {
      window.api = new (await import("/admin/assets/form.js")).Countersign();
    });
  }
  const email = "tabs@example.com";
  await first.evaluate((email) => window.api.requestCode({ email, context: "login" }), email);
  const guess = { email, context: "login", code: await server.code(email) };
  await first.evaluate(async (guess) => window.api.signIn(await window.api.verifyCode(guess)), guess);
  const used = [];
  first
    .context()
    .on("request", (request) => request.url().endsWith("/refresh") && used.push(request.postDataJSON().refreshToken));
  for (let round = 0; round < 2; round++) {
    await server.advance(3600);
    const users = await Promise.all([first, second, first].map((tab) => tab.evaluate(() => window.api.me())));
    assert.deepEqual(
      users.map((user) => user.email),
      [email, email, email],
    );
  }
  assert.ok(used.length >= 4);
  await first.evaluate(() => window.api.logout());
  await second.waitForFunction(async () => !(await window.api.accessToken()));
  assert.equal(await second.evaluate(() => window.api.me().catch((error) => error.code)), "AUTH_INVALID_TOKEN");
});

test("the inbox shows a mail's subject, time and sandboxed HTML, and can be cleared", async (t) => {
  const [page, email] = [await open(t, ""), "inbox@example.com"];
  await begin(page, email);
  const code = await server.code(email);
  const [{ subject, at }] = await server.messages(email);
  const letter = page.locator("article", { hasText: email });
  assert.equal(await letter.locator(".subject").textContent(), subject);
  assert.equal(await letter.locator("time").getAttribute("datetime"), at);
  await sees(page, "support console");
  await letter.getByText("HTML").click();
  await letter.frameLocator("iframe").getByText(code).first().waitFor();
  assert.equal(await letter.locator("iframe").evaluate((frame) => frame.contentDocument), null);
  await page.getByRole("button", { name: "Clear" }).click();
  await letter.waitFor({ state: "detached" });
  assert.deepEqual(await server.messages(email), []);
});
