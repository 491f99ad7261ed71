// A shop on localhost with the form and the hooks, a stand-in for Google's keys, and a person's phone.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after } from "node:test";
import { buildSync } from "esbuild";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { URI } from "otpauth";
import { Countersign } from "../dist/index.js";
import { launchBrowser, NO_LIMITS, openPage, PASSWORD, repository, serve, startServer } from "./support.js";

const HOOKS = `
  import { createElement, StrictMode } from "react";
  import { createRoot } from "react-dom/client";
  import { Countersign } from "./clients/dist/index.js";
  import { useAccount, useSignIn } from "./clients/dist/react.js";
  const client = new Countersign({ url: document.body.dataset.url });
  const Account = () => void (window.account = useAccount({ client }));
  function App() {
    window.signIn = useSignIn({ client, autofill: location.hash === "#autofill" });
    if (window.signIn.user) return createElement(Account);
    return createElement("input", { autoComplete: "username webauthn" });
  }
  createRoot(document.querySelector("main")).render(createElement(StrictMode, {}, createElement(App)));`;

const LISTEN = `window.heard = [];
  for (const name of ["signed-in", "signed-out", "verified"])
    addEventListener("countersign-" + name, ({ detail }) => heard.push({ name, ...detail }));`;
const PROVIDERS = "https://accounts.google.com https://appleid.cdn-apple.com";

function shop(url, { pathname, searchParams: query }) {
  if (pathname === "/countersign.js") return readFileSync(join(repository, "functions/admin/assets/countersign.js"));
  if (pathname === "/listen.js") return LISTEN;
  if (pathname === "/hooks.js")
    return buildSync({ stdin: { contents: HOOKS, resolveDir: repository }, bundle: true, write: false }).outputFiles[0]
      .text;
  if (pathname === "/hooks")
    return `<!doctype html><body data-url="${url}"><main></main><script src="/hooks.js"></script>`;
  return `<!doctype html><html lang="${query.get("lang")}"><title>Shop</title><script src="/countersign.js"></script>
    <script src="/listen.js"></script>
    <main><h1>Shop</h1><countersign-form ${query.get("form")} url="${url}">
    <p slot="providers">The page's own button</p></countersign-form></main>`;
}

const keys = await generateKeyPair("RS256");
const jwks = JSON.stringify({ keys: [{ ...(await exportJWK(keys.publicKey)), kid: "one", alg: "RS256", use: "sig" }] });
const site = await serve({ after }, (request, response) => {
  const address = new URL(request.url, "http://localhost");
  if (address.pathname === "/certs") return response.setHeader("content-type", "application/json").end(jwks);
  response.setHeader("content-type", `text/${address.pathname.endsWith(".js") ? "javascript" : "html"}; charset=utf-8`);
  response.setHeader(
    "content-security-policy",
    `default-src 'self'; script-src 'self' ${PROVIDERS}; connect-src ${server.url} ${server.url.replace("127.0.0.1", "localhost")}`,
  );
  response.end(shop(server.url, address));
});
export const origin = site.replace("127.0.0.1", "localhost");
export const server = await startServer(`allowed_origins = ["${origin}"]\nadmin_domains = ["example.org"]\n${NO_LIMITS}
  [identity_providers.google]\nclient_ids = ["shop"]\njwks_url = "${site}/certs"
  [identity_providers.apple]\nclient_ids = ["shop"]\njwks_url = "${site}/certs"`);
export const browser = await launchBrowser();
after(() => Promise.all([server.stop(), browser.close()]));

let ahead = 0;
export async function advance(seconds) {
  ahead += seconds * 1000;
  await server.advance(seconds);
}

/** An independent library reads the `uri`. The clock moves on first, since each code works once. */
export async function nextCode(uri) {
  await advance(30);
  return URI.parse(uri).generate({ timestamp: Date.now() + ahead });
}

export const googleToken = (email) => providerToken("google", email, crypto.randomUUID(), "shop");

export async function providerToken(provider, email, nonce, clientId) {
  const idToken = await new SignJWT({ email, email_verified: true, nonce })
    .setProtectedHeader({ alg: "RS256", kid: "one" })
    .setIssuer(provider === "google" ? "https://accounts.google.com" : "https://appleid.apple.com")
    .setAudience(clientId)
    .setJti(crypto.randomUUID())
    .setSubject(`id-${email.split("@")[0]}`)
    .setExpirationTime(Math.floor((Date.now() + ahead) / 1000) + 3600)
    .sign(keys.privateKey);
  return { provider, idToken, nonce };
}

/** A client that is signed in to a new account with a password. */
export async function register(email) {
  const api = new Countersign(server);
  const { registrationId } = await api.register({ email, password: PASSWORD });
  await api.confirmRegistration({ email, registrationId, otp: await server.code(email) });
  await api.login({ email, password: PASSWORD });
  return api;
}

export async function addApp(api) {
  const { uri } = await api.startTotp();
  return { uri, ...(await api.confirmTotp({ code: await nextCode(uri) })) };
}

/** The nickname is skipped, unless `form` has `ask-nickname`. */
export function address(form, lang = "en") {
  return `${origin}/?${new URLSearchParams({ form: form.includes("ask-nickname") ? form : `${form} skip-nickname`, lang })}`;
}

export const open = (t, form, lang, options) =>
  openPage(t, browser, address(form, lang), { viewport: { width: 320, height: 900 }, ...options });
/** The form's events of one kind, since the page was loaded. */
export const heard = (page, name) => page.evaluate((name) => window.heard.filter((event) => event.name === name), name);
export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

export async function enter(page, name, text) {
  await page.locator(`[name=${name}]`).fill(text);
  await page.keyboard.press("Enter");
}

export async function logIn(page, email) {
  await enter(page, "target", email);
  await enter(page, "password", PASSWORD);
}

/** Types the code that `send` has sent. */
export async function typeCode(page, to, send) {
  const isCode = ({ text }) => /\b\d{6}\b/.test(text);
  const codes = async () => (await server.messages(to)).filter(isCode);
  const before = (await codes()).length;
  await send();
  await page.locator("#code").waitFor();
  for (let tries = 0; tries < 200 && (await codes()).length === before; tries++) await page.waitForTimeout(50);
  await page.locator("#code").fill((await codes())[before].text.match(/\b\d{6}\b/)[0]);
}

export const signInByCode = (page, target) => typeCode(page, target, () => enter(page, "target", target));

/** Chromium's virtual authenticator. Gives a function that sends it a command. */
export async function addAuthenticator(page) {
  const session = await page.context().newCDPSession(page);
  await session.send("WebAuthn.enable");
  const { authenticatorId } = await session.send("WebAuthn.addVirtualAuthenticator", {
    options: {
      protocol: "ctap2",
      transport: "internal",
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  return (command, more) => session.send(`WebAuthn.${command}`, { authenticatorId, ...more });
}
