import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import axe from "axe-core";
import { chromium } from "playwright-core";

export const repository = resolve(import.meta.dirname, "../..");
export const PASSWORD = "seven quiet herons";
export const NO_LIMITS = "[limits]\nper_target = []\nper_ip = []\n";

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), "countersign-"));
  process.on("exit", () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The real `countersign dev`, on a free port. */
export async function startServer(settings, variables = {}) {
  const config = join(scratchFolder(), "countersign.toml");
  writeFileSync(config, settings);
  const binary = resolve(repository, process.env.CARGO_TARGET_DIR ?? "target", "debug/countersign");
  const child = spawn(binary, ["dev", "--port", "0", "--config", config], {
    env: variables,
    stdio: ["ignore", "pipe", "ignore"],
  });
  const banner = await once(child.stdout, "data", { signal: AbortSignal.timeout(60_000) });
  const url = String(banner).match(/http:\S+/)[0];
  child.stdout.resume();
  const messages = async (to) => (await fetch(`${url}/dev/messages?${new URLSearchParams({ to })}`)).json();
  return {
    url,
    messages,
    variables: await (await fetch(`${url}/dev/env`)).json(),
    stop: () => child.kill(),
    advance: (advanceSeconds) =>
      fetch(`${url}/dev/clock`, { method: "POST", body: JSON.stringify({ advanceSeconds }) }),
    /** Waits until the latest message has a code, and at least `count` have come. */
    async code(to, count = 1) {
      for (let tries = 0; tries < 200; tries++) {
        const all = await messages(to);
        const code = all.length >= count && all.at(-1).text.match(/\b\d{6}\b/)?.[0];
        if (code) return code;
        await new Promise((done) => setTimeout(done, 50));
      }
      assert.fail(`no code came for ${to}`);
    },
  };
}

/** A server of the test's own. Gives its origin. */
export async function serve(t, handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export function wrong(code) {
  return (code[0] === "1" ? "2" : "1") + code.slice(1);
}

export function launchBrowser() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath });
}

/** A page in a context of its own, which fails the test on a script error or a breach of its CSP. */
export async function openPage(t, browser, url, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1200, height: 680 }, ...options });
  const [page, faults] = [await context.newPage(), []];
  page.setDefaultTimeout(15_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.text().includes("Content Security Policy") && faults.push(message.text()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url);
  return page;
}

/** Waits for `text`, and has axe check that state. Set SCREENSHOTS to a folder to get a picture of each. */
export async function sees(page, text) {
  await page.getByText(text).first().waitFor();
  await page.evaluate(axe.source);
  // axe's preloading adds inline styles, which the page's CSP forbids.
  const tags = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa", "best-practice"];
  const { violations } = await page.evaluate((runOnly) => window.axe.run({ runOnly, preload: false }), tags);
  assert.deepEqual(
    violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`),
    [],
  );
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page scrolls sideways");
  if (!process.env.SCREENSHOTS) return;
  const path = join(process.env.SCREENSHOTS, `${page.viewportSize().width}-${Date.now()}.png`);
  await page.screenshot({ path, fullPage: true });
}
