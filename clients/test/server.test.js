import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { buildSync } from "esbuild";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { allowInsecureRequests, discovery } from "openid-client";
import { Countersign } from "../dist/index.js";
import { createUsers, redeemProof, verifyAccessToken, verifyWebhook } from "../dist/server/index.js";
import { repository, serve, startServer } from "./support.js";

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const decode = (part) => JSON.parse(Buffer.from(part, "base64url"));

async function started(t, settings = "") {
  const server = await startServer(settings);
  t.after(server.stop);
  return server;
}

async function prove(server, email, context) {
  const api = new Countersign(server);
  const { challengeId } = await api.requestCode({ email, context });
  return (await api.verifyCode({ challengeId, code: await server.code(email) })).proof;
}

async function signIn(server, email) {
  return new Countersign(server).signIn({ proof: await prove(server, email, "login") });
}

function forgeries(token) {
  const [header, claims, signature] = token.split(".");
  return {
    altered: [header, encode({ ...decode(claims), sub: "other@example.com" }), signature].join("."),
    unsigned: [encode({ ...decode(header), alg: "none" }), claims, ""].join("."),
  };
}

test("redeemProof accepts a proof once, and says what is wrong with any other", async (t) => {
  const server = await started(t);
  const options = { url: `${server.url}/`, apiKey: server.variables.OTP_API_KEY, context: "signup" };
  const [proof, late] = [
    await prove(server, "a@example.com", "signup"),
    await prove(server, "b@example.com", "signup"),
  ];
  const { accessToken } = await signIn(server, "c@example.com");
  for (const bad of [...Object.values(forgeries(proof)), accessToken, undefined, [proof]])
    await assert.rejects(redeemProof(bad, options), { code: "AUTH_INVALID_TOKEN", message: /proof/ });
  await assert.rejects(redeemProof(proof, { ...options, context: "login" }), { status: 401, message: /context/ });
  await assert.rejects(redeemProof(proof, { ...options, apiKey: "wrong" }), { message: /OTP_API_KEY/ });

  const redeem = () =>
    redeemProof(proof, options).then(
      ({ target }) => target,
      ({ code }) => code,
    );
  const outcomes = await Promise.all(Array.from({ length: 10 }, redeem));
  assert.deepEqual(outcomes.sort(), [...Array(9).fill("OTP_ALREADY_USED"), "a@example.com"]);
  await server.advance(300);
  await assert.rejects(redeemProof(late, options), { code: "AUTH_TOKEN_EXPIRED" });
});

for (const algorithm of ["ES256", "RS256"]) {
  test(`an ${algorithm} access token passes our check and an OIDC library's, and no forgery does`, async (t) => {
    const [server, stranger] = [await started(t, `accounts.token_algorithm = "${algorithm}"`), await started(t)];
    const { accessToken, user } = await signIn(server, "a@example.com");

    const found = await discovery(new URL(server.url), "any", undefined, undefined, {
      execute: [allowInsecureRequests],
    });
    const { issuer, jwks_uri } = found.serverMetadata();
    const checked = await jwtVerify(accessToken, createRemoteJWKSet(new URL(jwks_uri)), {
      issuer,
      audience: "authenticated",
    });
    assert.deepEqual([checked.protectedHeader.alg, checked.payload.role], [algorithm, "authenticated"]);

    assert.equal((await verifyAccessToken(`Bearer ${accessToken}`, server)).sub, user.id);
    for (const [token, message] of [
      [forgeries(accessToken).altered, /signature is wrong/],
      [forgeries(accessToken).unsigned, /not signed with/],
      [await prove(server, "b@example.com", "signup"), /audience is otp:signup/],
      [(await signIn(stranger, "a@example.com")).accessToken, /not signed by a key of/],
      [`${encode(null)}.${encode(1)}.`, /not a JWT/],
      [undefined, /missing/],
    ])
      await assert.rejects(verifyAccessToken(token, server), { code: "AUTH_INVALID_TOKEN", status: 401, message });
    t.mock.method(Date, "now", () => checked.payload.exp * 1000);
    await assert.rejects(verifyAccessToken(accessToken, server), { code: "AUTH_TOKEN_EXPIRED" });
  });
}

test("verifyWebhook takes the service's event, and none that is altered, unsigned or replayed later", async (t) => {
  let received;
  const delivered = new Promise((resolve) => {
    received = resolve;
  });
  const hook = await serve(t, async (request, response) => {
    received([await text(request), request.headers]);
    response.end();
  });
  const server = await started(t, `webhook.url = "${hook}"`);
  await prove(server, "a@example.com", "signup");
  const [[body, headers], options] = [await delivered, { secret: server.variables.OTP_WEBHOOK_SECRET }];

  const { id, type, data } = await verifyWebhook(body, headers, options);
  assert.deepEqual([id, type, data.target], [headers["webhook-id"], "challenge.verified", "a@example.com"]);
  assert.equal((await verifyWebhook(Buffer.from(body), new Headers(headers), options)).id, id);
  await assert.rejects(verifyWebhook(body.replace("a@", "b@"), headers, options), /signature is wrong/);
  await assert.rejects(verifyWebhook(body, {}, options), /not signed/);
  await assert.rejects(verifyWebhook(JSON.parse(body), headers, options), /raw body/);
  await assert.rejects(verifyWebhook(body, headers, { secret: undefined }), /needs secret/);
  t.mock.method(Date, "now", () => (Number(headers["webhook-timestamp"]) + 301) * 1000);
  await assert.rejects(verifyWebhook(body, headers, options), /five minutes/);
});

test("the server helpers need nothing of Node's", () => {
  const entryPoints = [`${repository}/clients/dist/server/index.js`];
  const { outputFiles } = buildSync({ entryPoints, bundle: true, platform: "neutral", write: false });
  assert.doesNotMatch(outputFiles[0].text, /\b(Buffer|process|require)\b/);
});

test("a backend makes, finds, pages through, annotates and deletes its users", async (t) => {
  const server = await started(t);
  const { OTP_USERS_KEY: usersKey } = await (await fetch(`${server.url}/dev/env`)).json();
  const users = createUsers({ url: server.url, usersKey });
  const made = [];
  for (const name of ["a", "b", "c"]) made.push(await users.create({ email: `${name}@example.com` }));
  await assert.rejects(users.create({ email: "A@example.com" }), { code: "AUTH_CONFLICT" });
  const listed = [];
  for await (const user of users.list({ limit: 2 })) listed.push(user.id);
  assert.deepEqual(listed, made.map((user) => user.id).sort());

  const { id } = await users.find("a@example.com");
  await users.update(id, { appMetadata: { role: "editor" } });
  const { accessToken } = await signIn(server, "a@example.com");
  assert.equal((await verifyAccessToken(accessToken, server)).app_metadata.role, "editor");
  await users.signOut(id);
  await users.delete(id);
  await users.delete(id);
  assert.deepEqual([await users.get(id), await users.find("a@example.com")], [undefined, undefined]);
  await assert.rejects(users.get(""), TypeError);
});

test("an asynchronous storage keeps a sign-in from one client to the next", async (t) => {
  const server = await started(t);
  const values = new Map();
  const later = (work) => new Promise((done) => setTimeout(done, 5)).then(work);
  const storage = {
    getItem: (key) => later(() => values.get(key) ?? null),
    setItem: (key, value) => later(() => values.set(key, value)),
    removeItem: (key) => later(() => values.delete(key)),
  };
  const start = () => new Countersign({ url: server.url, storage });
  const first = start();
  await first.signIn({ proof: await prove(server, "a@example.com", "login") });
  assert.equal((await start().me()).email, "a@example.com");
  // The second client has used the refresh token that the first one stored.
  await server.advance(60);
  assert.equal((await first.refresh()).user.email, "a@example.com");

  await start().logout();
  assert.equal(await first.accessToken(), undefined);
  storage.setItem = () => Promise.reject(new Error("the disk is full"));
  await assert.rejects(first.signIn({ proof: await prove(server, "b@example.com", "login") }), /disk is full/);
});
