// The examples of docs/add-to-your-app.md, from an empty folder that has the packed tarball.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { buildSync } from "esbuild";
import {
  launchBrowser,
  NO_LIMITS,
  openPage,
  repository,
  scratchFolder,
  sees,
  serve,
  startServer,
  wrong,
} from "./support.js";

const app = scratchFolder();
const npm = (cwd, ...words) => execFileSync("npm", ["--silent", ...words], { cwd, encoding: "utf8" }).trim();
writeFileSync(join(app, "package.json"), "{}");
npm(app, "install", "--offline", join(app, npm(join(repository, "clients"), "pack", "--pack-destination", app)));
for (const library of ["express", "@auth", "@supabase"])
  symlinkSync(join(repository, "node_modules", library), join(app, "node_modules", library));
cpSync(join(repository, "examples"), app, { recursive: true });

const browser = await launchBrowser();
after(() => browser.close());

/** Starts the service and an example's backend, and opens that backend's page. */
async function openExample(t, command) {
  // Holds the backend's port until the service has chosen its own.
  const holder = createServer().listen(0, "127.0.0.1").unref();
  await once(holder, "listening");
  const { port } = holder.address();
  const origin = `http://127.0.0.1:${port}`;
  const server = await startServer(`allowed_origins = ["${origin}"]\n${NO_LIMITS}`);
  const { OTP_API_KEY } = server.variables;
  const env = {
    COUNTERSIGN_URL: server.url,
    OTP_API_KEY,
    PORT: port,
    FLASK_RUN_PORT: port,
    AUTH_SECRET: "x".repeat(32),
  };
  await once(holder.close(), "close");
  const backend = spawn(command[0], command.slice(1), { cwd: app, env, stdio: "ignore" });
  t.after(() => [server.stop(), backend.kill()]);
  for (let tries = 0; tries < 300 && !(await fetch(origin).catch(() => false)); tries++)
    await new Promise((done) => setTimeout(done, 100));
  return [server, await openPage(t, browser, origin, { viewport: { width: 360, height: 640 }, locale: "en-GB" })];
}

async function verifyByKeyboard(server, page) {
  await sees(page, "Phone number or e-mail address");
  await page.keyboard.press("Tab");
  await page.keyboard.type("07400 123456");
  await sees(page, "Country");
  await page.keyboard.press("Enter");
  await sees(page, "Enter your code");
  await page.keyboard.type(await server.code("+447400123456"));
}

const BACKENDS = {
  Express: [process.execPath, "express/server.mjs"],
  Flask: [join(repository, ".tools/venv/bin/python"), "-m", "flask", "--app", "flask/app.py", "run"],
};
for (const [name, command] of Object.entries(BACKENDS)) {
  test(`a page with only the script tag verifies a phone, and ${name} accepts the proof once`, async (t) => {
    const [server, page] = await openExample(t, command);
    await verifyByKeyboard(server, page);
    await sees(page, "You are verified.");
    await page.keyboard.press("Tab");
    const [posted] = await Promise.all([page.waitForRequest("**/join"), page.keyboard.press("Enter")]);
    await page.getByText("Welcome, +447400123456").waitFor();
    const post = async (body) =>
      (await fetch(posted.url(), { method: "POST", body: new URLSearchParams(body) })).status;
    assert.deepEqual([await post(posted.postData()), await post("")], [409, 401]);
  });
}

test("a double click on Join posts the proof once", async (t) => {
  const [server, page] = await openExample(t, BACKENDS.Express);
  await verifyByKeyboard(server, page);
  await page.getByText("You are verified.").waitFor();
  // An empty reply leaves the page where it is, as a slow one does.
  await page.route("**/join", (route) => route.fulfill({ status: 204 }));
  const sent = await page.evaluate(() => {
    const events = [];
    addEventListener("submit", (event) => events.push(event));
    for (let click = 0; click < 2; click++) document.querySelector("button").click();
    return events.map((event) => !event.defaultPrevented);
  });
  assert.deepEqual(sent, [true, false]);
});

test("Auth.js starts a session for a proof, and none for the same proof again", async (t) => {
  const [server, page] = await openExample(t, [process.execPath, "authjs/server.mjs"]);
  const [posted] = await Promise.all([page.waitForRequest("**/auth/callback/*"), verifyByKeyboard(server, page)]);
  await page.getByText("Welcome, +447400123456").waitFor();
  await page.context().clearCookies({ name: /session-token/ });
  const replayed = await page.request.post(posted.url(), { form: posted.postDataJSON(), maxRedirects: 0 });
  assert.match(replayed.headers().location, /error=CredentialsSignin/);
});

test("supabase-js asks for a code and checks it, from a page on another origin", async (t) => {
  const entryPoints = [join(app, "supabase/codes.mjs")];
  const [{ text }] = buildSync({
    entryPoints,
    bundle: true,
    format: "iife",
    globalName: "example",
    write: false,
  }).outputFiles;
  const origin = await serve(t, (_request, response) => response.end());
  const server = await startServer(`allowed_origins = ["${origin}"]`);
  t.after(server.stop);
  const page = await openPage(t, browser, origin);
  await page.addScriptTag({ content: text });
  const call = (name, ...values) =>
    page.evaluate(
      ([url, name, values]) =>
        window.example
          .countersignCodes(url)
          [name](...values)
          .catch((refusal) => refusal),
      [server.url, name, values],
    );
  const { challengeId } = await call("request", "+447400123456");
  const code = await server.code("+447400123456");
  assert.equal((await call("verify", challengeId, wrong(code))).code, "OTP_INVALID_CODE");
  assert.equal((await call("verify", challengeId, code)).target, "+447400123456");
});

test("the guide's Express example is the one that runs here", () => {
  const [guide, example] = ["docs/add-to-your-app.md", "examples/express/server.mjs"].map((file) =>
    readFileSync(join(repository, file), "utf8"),
  );
  assert.ok(guide.includes(example));
});
