import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { gzipSync } from "node:zlib";
import { createElement } from "react";
import { renderToString } from "react-dom/server";
import { build } from "vite";
import { Challenge, Countersign, codeTransport, isCountersignError } from "../dist/index.js";
import { useOtpChallenge } from "../dist/react.js";
import { launchBrowser, openPage, repository, scratchFolder, serve, startServer, wrong } from "./support.js";

const npm = (cwd, ...words) => execFileSync("npm", ["--silent", ...words], { cwd, encoding: "utf8" });
const clients = join(repository, "clients");

const browser = await launchBrowser();
after(() => browser.close());

test("the generated files are current, and the form is under 25 kB gzipped", (t) => {
  npm(clients, "run", "schema", "--", "--check");
  const english = readFileSync(join(clients, "src/form/english.ts"), "utf8");
  assert.ok(npm(clients, "run", "english") === english, "run `make generate`");
  for (const [script, file] of Object.entries({ bundle: "form.js", script: "countersign.js" })) {
    const bundle = npm(clients, "run", script);
    assert.ok(bundle === readFileSync(join(repository, "functions/admin/assets", file), "utf8"), "run `make generate`");
    t.diagnostic(`${file} is ${gzipSync(bundle).length} bytes gzipped`);
    assert.ok(gzipSync(bundle).length < 25_000);
  }
});

test("it can be imported and rendered on a server", async () => {
  await import("../dist/form/index.js");
  assert.equal(renderToString(createElement(() => useOtpChallenge("signup").status)), "idle");
});

test("errors are typed, calls can be aborted, and a lost reply is asked for again with the same key", async (t) => {
  const keys = [];
  const url = await serve(t, (request, response) => {
    keys.push(request.headers["idempotency-key"]);
    if (keys.length === 1) request.socket.destroy();
    else response.writeHead(429).end('{"message":"Too Many Requests"}');
  });
  const [api, ask] = [new Countersign({ url }), { phone: "+447400123456", context: "signup" }];
  await assert.rejects(api.requestCode(ask), (error) => isCountersignError(error) && error.code === "OTP_RATE_LIMIT");
  assert.ok(keys.length === 2 && keys[0] && keys[0] === keys[1]);
  await assert.rejects(api.requestCode(ask, { signal: AbortSignal.abort() }), { name: "AbortError" });
});

test("the state machine sends once for a double click, and drops a reply that comes after a reset", async (t) => {
  const server = await startServer("");
  t.after(server.stop);
  const [challenge, ask] = [
    new Challenge(codeTransport(new Countersign(server))),
    { email: "ana@example.com", context: "signup" },
  ];
  assert.deepEqual(await Promise.all([challenge.request(ask), challenge.request(ask)]), [true, false]);
  await challenge.verify(wrong(await server.code(ask.email)));
  const { status, error, expiresIn, resendIn } = challenge.getState();
  assert.ok(status === "sent" && error.attemptsRemaining === 4 && expiresIn > 240 && resendIn <= 30);
  const late = challenge.verify(await server.code(ask.email));
  challenge.reset();
  assert.deepEqual([await late, challenge.getState().status], [undefined, "idle"]);
});

test("the packed tarball verifies a code in an empty Vite app, as the HTML and the React example", async (t) => {
  const app = scratchFolder();
  let posted;
  const origin = await serve(t, async (request, response) => {
    if (request.method === "POST") posted = new URLSearchParams(String(await once(request, "data")));
    const isFile = /\.(html|js)$/.test(request.url);
    response.setHeader("content-type", request.url.endsWith(".js") ? "text/javascript" : "text/html");
    response.end(
      isFile
        ? readFileSync(join(app, "dist", request.url), "utf8").replace("http://127.0.0.1:3000", server.url)
        : "Joined",
    );
  });
  const server = await startServer(`allowed_origins = ["${origin}"]`);
  t.after(server.stop);
  writeFileSync(join(app, "package.json"), "{}");
  npm(app, "install", "--offline", join(app, npm(clients, "pack", "--pack-destination", app).trim()));
  for (const peer of ["react", "react-dom"])
    symlinkSync(join(repository, "node_modules", peer), join(app, "node_modules", peer));
  for (const example of ["html", "react"])
    cpSync(join(repository, "examples", example), join(app, example), { recursive: true });
  // StrictMode mounts twice only in React's development build.
  process.env.NODE_ENV = "development";
  await build({
    root: app,
    logLevel: "error",
    mode: "development",
    build: { rollupOptions: { input: ["html", "react"].map((example) => join(app, example, "index.html")) } },
  });

  const page = await openPage(t, browser, `${origin}/html/index.html`);
  await page.getByLabel("Phone number").fill("+447400123456");
  assert.equal(await page.evaluate(() => document.forms[0].checkValidity()), false);
  await page.keyboard.press("Enter");
  await page.getByLabel("Code").fill(await server.code("+447400123456"));
  await page.getByText("You are verified.").waitFor();
  await page.getByRole("button", { name: "Join" }).click();
  await page.getByText("Joined").waitFor();
  assert.equal(JSON.parse(Buffer.from(posted.get("proof").split(".")[1], "base64url")).sub, "+447400123456");

  await page.goto(`${origin}/react/index.html`);
  await page.getByLabel("Phone").fill("+447400123457");
  await page.keyboard.press("Enter");
  await page.getByText(/29\d seconds left/).waitFor();
  await page.getByLabel("Code sent").fill(await server.code("+447400123457"));
  await page.keyboard.press("Enter");
  await page.getByText("Verified +447400123457").waitFor();
  assert.equal((await server.messages("+447400123457")).length, 1);
});
