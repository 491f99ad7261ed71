// What the client sends for calls that sign in or change credentials.
import assert from "node:assert/strict";
import { json } from "node:stream/consumers";
import { test } from "node:test";
import { Countersign } from "../dist/index.js";
import { PASSWORD, serve } from "./support.js";

const LOST = Symbol("the connection drops");
const LOGIN = { email: "ana@example.com", password: PASSWORD };
const CODES = { recoveryCodes: ["one", "two"] };
const tokens = (accessToken, more) => ({
  accessToken,
  refreshToken: `refresh ${accessToken}`,
  expiresIn: 3600,
  user: { id: "ana", email: LOGIN.email },
  ...more,
});

/** A client that is signed in as `first`. Its service gives `replies` in turn, and notes the later calls. */
async function signedIn(t, replies, first = tokens("first")) {
  const [calls, waiting] = [[], [first, ...replies]];
  const url = await serve(t, async (request, response) => {
    const { authorization: bearer, "idempotency-key": key } = request.headers;
    calls.push({ path: request.url, bearer, key, body: await json(request) });
    const reply = waiting.shift();
    if (reply === LOST) request.socket.destroy();
    else response.writeHead(reply.status ?? 200).end(JSON.stringify(reply));
  });
  const api = new Countersign({ url });
  await api.signIn({ proof: "proof" });
  calls.length = 0;
  return { api, calls };
}

for (const [path, bearer, reply, call] of [
  ["/auth/login", undefined, tokens("second"), (api) => api.login(LOGIN)],
  ["/auth/totp/confirm", "Bearer first", CODES, (api) => api.confirmTotp({ code: "012345" })],
  ["/auth/totp/recovery-codes", "Bearer first", CODES, (api) => api.renewRecoveryCodes()],
  ["/auth/token", "Bearer first", tokens("second"), (api) => api.signIn({ proof: "new", reauthenticate: true })],
]) {
  test(`${path} keeps its key until a reply comes, and then takes a new one`, async (t) => {
    const { api, calls } = await signedIn(t, [LOST, LOST, LOST, reply, reply]);
    await assert.rejects(call(api), { code: "NETWORK" });
    assert.deepEqual(await call(api), reply);
    const [first] = calls;
    assert.deepEqual([first.path, first.bearer, typeof first.key], [path, bearer, "string"]);
    assert.deepEqual(calls, [first, first, first, first]);
    await call(api);
    assert.notEqual(calls[4].key, first.key);
  });
}
