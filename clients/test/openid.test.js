// The hosted pages in a real browser, with two real clients that know only the issuer and their own settings.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ExpressAuth, getSession } from "@auth/express";
import express from "express";
import * as openid from "openid-client";
import { verifyAccessToken } from "../dist/server/index.js";
import { launchBrowser, NO_LIMITS, openPage, sees, serve, startServer } from "./support.js";

const app = express();
// By this name it is another site than the service, so the browser applies its rules for cookies.
const site = (await serve({ after }, app)).replace("127.0.0.1", "localhost");
const server = await startServer(`${NO_LIMITS}
  [hosted_page]\nlogo_url = "${site}/logo.svg"\ncolour = "#ffd400"
  [clients.shop]\nname = "Corner Shop"\nredirect_uris = ["${site}/shop"]\npost_logout_redirect_uris = ["${site}/bye"]
  [clients.blog]\nredirect_uris = ["${site}/auth/callback/countersign"]\npost_logout_redirect_uris = ["${site}/bye"]
  confidential = true`);
const browser = await launchBrowser();
after(() => Promise.all([server.stop(), browser.close()]));

const shop = await openid.discovery(new URL(server.url), "shop", undefined, openid.None(), {
  execute: [openid.allowInsecureRequests, openid.enableNonRepudiationChecks],
});
const clientSecret = server.variables.OTP_CLIENT_SECRET_BLOG;
const blog = { tokens: undefined };
const auth = {
  secret: "only for this test's own cookies",
  trustHost: true,
  providers: [
    {
      id: "countersign",
      name: "Countersign",
      type: "oidc",
      issuer: server.url,
      clientId: "blog",
      clientSecret,
      authorization: { params: { scope: "openid email profile offline_access" } },
    },
  ],
  callbacks: {
    jwt({ token, account }) {
      blog.tokens = account ?? blog.tokens;
      return token;
    },
  },
};
app.use("/auth", ExpressAuth(auth));
app.get("/logo.svg", (_, response) =>
  response
    .type("svg")
    .send(
      '<svg xmlns="http://www.w3.org/2000/svg" width="64" height="64"><circle cx="32" cy="32" r="30" fill="#ffd400"/></svg>',
    ),
);
app.use(async (request, response) =>
  response.type("text").send(`At the app: ${(await getSession(request, auth))?.user.email ?? "nobody"}`),
);

async function askAsShop(more = {}) {
  const checks = { pkceCodeVerifier: openid.randomPKCECodeVerifier(), expectedState: "<a> & é", expectedNonce: "n" };
  const address = openid.buildAuthorizationUrl(shop, {
    redirect_uri: `${site}/shop`,
    scope: "openid email offline_access",
    code_challenge: await openid.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    ...more,
  });
  const finish = async (page) => {
    await page.waitForURL(`${site}/shop?*`);
    return openid.authorizationCodeGrant(shop, new URL(page.url()), checks);
  };
  return { address, finish };
}

/** As a link on the app's page would. Going there from the address bar would count as no site's doing. */
async function follow(page, address) {
  await page.goto(`${site}/`);
  await page.evaluate((href) => location.assign(href), address.href);
}

async function signInByCode(page, email) {
  const count = (await server.messages(email)).length + 1;
  await page.locator("[name=target]").fill(email);
  await page.keyboard.press("Enter");
  await page.locator("[name=password]").waitFor();
  await page.getByRole("button", { name: /code/i }).first().click();
  await page.locator("[autocomplete=one-time-code]").waitFor();
  await page.keyboard.type(await server.code(email, count));
}

test("openid-client signs in, refreshes, is asked again on demand, and signs out", async (t) => {
  const email = "ana@example.com";
  const first = await askAsShop({ login_hint: email });
  const page = await openPage(t, browser, first.address.href, { viewport: { width: 360, height: 640 } });
  await sees(page, "Sign in to Corner Shop");
  assert.equal(await page.locator("[name=target]").inputValue(), email);
  assert.equal(await page.getByAltText("Countersign").evaluate((logo) => logo.naturalWidth), 64);
  await signInByCode(page, email);
  const tokens = await first.finish(page);
  const { sub } = tokens.claims();
  assert.equal((await openid.fetchUserInfo(shop, tokens.access_token, sub)).email, email);
  assert.equal((await verifyAccessToken(tokens.access_token, server)).client_id, "shop");
  const renewed = await openid.refreshTokenGrant(shop, tokens.refresh_token);
  assert.notEqual(renewed.refresh_token, tokens.refresh_token);

  const silent = await askAsShop({ prompt: "none" });
  await follow(page, silent.address);
  assert.equal((await silent.finish(page)).claims().sub, sub);
  const again = await askAsShop({ prompt: "login" });
  await follow(page, again.address);
  await signInByCode(page, email);
  await again.finish(page);

  await page.goto(`${server.url}/account`);
  await sees(page, "Corner Shop");
  const logout = { id_token_hint: renewed.id_token, post_logout_redirect_uri: `${site}/bye` };
  await follow(page, openid.buildEndSessionUrl(shop, logout));
  await page.waitForURL(`${site}/bye`);
  await assert.rejects(openid.refreshTokenGrant(shop, renewed.refresh_token), { error: "invalid_grant" });
  await follow(page, silent.address);
  await assert.rejects(silent.finish(page), { error: "login_required" });
});

test("Auth.js signs in by the account page's sign-in, refreshes, and signs out once the person agrees", async (t) => {
  const page = await openPage(t, browser, `${server.url}/account`, { colorScheme: "dark" });
  const handedOver = page.waitForResponse("**/oauth/session");
  await signInByCode(page, "bo@example.com");
  await handedOver;
  await page.goto(`${site}/auth/signin`);
  await page.getByRole("button", { name: "Countersign" }).click();
  await page.getByText("At the app: bo@example.com").waitFor();
  const asBlog = await openid.discovery(new URL(server.url), "blog", clientSecret, undefined, {
    execute: [openid.allowInsecureRequests],
  });
  const renewed = await openid.refreshTokenGrant(asBlog, blog.tokens.refresh_token);

  await follow(page, openid.buildEndSessionUrl(asBlog, { post_logout_redirect_uri: `${site}/bye`, ui_locales: "ar" }));
  await sees(page, "هل تريد تسجيل الخروج");
  await page.keyboard.press("Tab");
  await page.keyboard.press("Enter");
  await page.waitForURL(`${site}/bye`);
  await assert.rejects(openid.refreshTokenGrant(asBlog, renewed.refresh_token), { error: "invalid_grant" });
});

test("an unknown address gets a page that says so, and a lost reply can be tried again", async (t) => {
  const page = await openPage(t, browser, (await askAsShop({ redirect_uri: `${site}/other` })).address.href);
  await sees(page, "has not registered");
  const { address, finish } = await askAsShop();
  await page.goto(address.href);
  await page.route("**/oauth/session", (route) => route.abort(), { times: 1 });
  await signInByCode(page, "cy@example.com");
  await page.locator("#trouble").waitFor();
  await page.locator("#onward").click();
  assert.equal((await finish(page)).claims().email, "cy@example.com");
});
