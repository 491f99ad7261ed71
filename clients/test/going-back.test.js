// Which earlier code, if any, a request takes up when it is too soon for a new one.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Challenge, Countersign, codeTransport } from "../dist/index.js";
import { NO_LIMITS, startServer } from "./support.js";

// A cooldown that no run of these tests can outlast.
const COOLDOWNS = ["signup", "login"].map((context) => `[contexts.${context}]\ncooldown_seconds = 290\n`).join("");
const server = await startServer(`default_region = "GB"\nchannels.whatsapp = ["log"]\n${NO_LIMITS}${COOLDOWNS}`);
after(server.stop);

const start = (api = new Countersign(server)) => new Challenge(codeTransport(api));
const to = (target, more) => ({ [target.includes("@") ? "email" : "phone"]: target, context: "signup", ...more });

/** Gives the id of the challenge that is left. */
async function sendAndLeave(challenge, input) {
  assert.ok(await challenge.request(input), challenge.getState().error?.message);
  const { challengeId } = challenge.getState().sent;
  challenge.reset();
  return challengeId;
}

async function assertRefused(challenge, input) {
  const said = JSON.stringify(input);
  assert.equal(await challenge.request(input), false, said);
  const { status, sent, error } = challenge.getState();
  assert.deepEqual([status, sent, error.code], ["idle", undefined, "OTP_RATE_LIMIT"], said);
}

test("of two targets that look alike, each gets its own code back", async () => {
  for (const pair of [
    ["+12025550177", "+12125550177"],
    ["+447400123456", "+917400123456"],
    ["ana@example.com", "ana@example.org"],
    ["ana.diaz@example.com", "anadiaz@example.com"],
  ]) {
    const challenge = start();
    for (const target of pair) await sendAndLeave(challenge, to(target));
    for (const target of pair) {
      assert.ok(await challenge.request(to(target)), target);
      assert.equal((await challenge.verify(await server.code(target)))?.target, target);
      assert.equal((await server.messages(target)).length, 1);
    }
  }
});

test("a target that is refused is not given the code of one that looks like it", async () => {
  const challenge = start();
  await sendAndLeave(challenge, to("+12025550178"));
  await sendAndLeave(start(), to("+12125550178"));
  await assertRefused(challenge, to("+12125550178"));
});

test("every spelling that the service takes for one target gets its code back, with the time that it has left", async (t) => {
  for (const [target, ...spellings] of [
    ["+447400200001", "+44 (0)7400 200001", "0044 7400-200001", "07400 200001", "+٤٤٧٤٠٠٢٠٠٠٠١", "tel:447400200001+"],
    ["+12025550179", "+1 1 (202) 555-0179"],
    ["+79123456789", "+7 8 912 345-67-89"],
    ["+522221234567", "+52 1 222 123 4567"],
    ["+5511961234567", "+55 11 6123-4567"],
    ["+5491123456789", "+54 11 2345-6789", "+54 011 15 2345-6789"],
    ["o'neil@xn--bcher-kva.example", " O’Neil@Bücher.example\n", "<mailto:o'neil@bücher.example.>"],
  ]) {
    const challenge = start();
    const id = await sendAndLeave(challenge, to(target));
    const later = Date.now() + 100_000;
    const clock = t.mock.method(Date, "now", () => later).mock;
    for (const spelling of spellings) {
      assert.ok(await challenge.request(to(spelling)), spelling);
      const { sent, expiresIn, resendIn } = challenge.getState();
      assert.ok(sent.challengeId === id && expiresIn <= 200 && resendIn > 0, spelling);
      challenge.reset();
    }
    clock.restore();
    assert.equal((await server.messages(target)).length, 1);
  }
});

test("another spelling finds its own code among several that look alike", async () => {
  const challenge = start();
  await sendAndLeave(challenge, to("+447400310002"));
  const id = await sendAndLeave(challenge, to("+447500310002"));
  await sendAndLeave(challenge, to("+447700310002"));
  assert.equal(await sendAndLeave(challenge, to("07500 310002")), id);
});

test("a code is not taken up for another channel, context or bind", async () => {
  const [challenge, phone] = [start(), "+447400200003"];
  const id = await sendAndLeave(challenge, to(phone));
  await sendAndLeave(start(), to(phone, { context: "login" }));
  for (const other of [{ channel: "whatsapp" }, { context: "login" }, { bind: "pay 40.00 EUR" }])
    await assertRefused(challenge, to(phone, other));
  assert.equal(await sendAndLeave(challenge, to(phone, { channel: "sms", bind: null, signedIn: false })), id);
});

test("a code that anyone may ask for is not taken up as a member's", async () => {
  const [api, email, phone] = [new Countersign(server), "member@example.com", "+447400200004"];
  const { challengeId } = await api.requestCode({ email, context: "login" });
  await api.signIn(await api.verifyCode({ challengeId, code: await server.code(email) }));
  const challenge = start(api);
  await sendAndLeave(challenge, to(phone));
  await sendAndLeave(start(api), to(phone, { signedIn: true }));
  await assertRefused(challenge, to(phone, { signedIn: true }));
});

test("a refused request for another target leaves no code to verify, and the first can be gone back to", async () => {
  const [challenge, phone] = [start(), "+447400200005"];
  await challenge.request(to(phone));
  assert.equal(await challenge.request(to("+44 7400 1")), false);
  assert.equal(await challenge.verify(await server.code(phone)), undefined);
  assert.ok(await challenge.request(to(phone)));
  assert.equal((await challenge.verify(await server.code(phone))).target, phone);
});
