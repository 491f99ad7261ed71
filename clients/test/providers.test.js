// Google's and Apple's buttons, with stand-ins for their scripts. The browser's requests for those never leave it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { sees } from "./support.js";
import { address, advance, heard, logIn, open, press, providerToken, register } from "./ways-in-support.js";

const BOTH = "google-client-id=shop apple-client-id=shop";

function googleScript() {
  let config;
  const initialize = (given) => {
    if (!given.client_id) throw new Error("Missing required parameter: client_id");
    config = given;
  };
  const renderButton = (box, { width }) => {
    if (!config || box.getRootNode() !== document || width > 400) throw new Error("Failed to render button");
    const onclick = async () =>
      config.callback({ credential: await window.mint("google", config.nonce, config.client_id) });
    box.append(Object.assign(document.createElement("button"), { textContent: "Continue with Google", onclick }));
  };
  window.google = { accounts: { id: { initialize, renderButton } } };
}

function appleScript() {
  let config;
  const init = (given) => {
    if (!given.clientId || !given.usePopup || new URL(given.redirectURI).origin !== location.origin)
      throw new Error("invalid_request");
    config = given;
  };
  const onclick = async () => {
    const authorization = { id_token: await window.mint("apple", config.nonce, config.clientId), state: config.state };
    document.dispatchEvent(new CustomEvent("AppleIDSignInOnSuccess", { detail: { authorization } }));
  };
  const renderButton = () =>
    document
      .getElementById("appleid-signin")
      .replaceChildren(
        Object.assign(document.createElement("button"), { textContent: "Continue with Apple", onclick }),
      );
  window.AppleID = { auth: { init, renderButton } };
}

/** `person.email` is who the providers vouch for, and `person.nonces` what they were asked with. */
async function openWithProviders(t, form, email) {
  const [page, person] = [await open(t, ""), { email, nonces: [] }];
  await page.exposeFunction("mint", async (provider, nonce, clientId) => {
    person.nonces.push(nonce);
    return (await providerToken(provider, person.email, nonce, clientId)).idToken;
  });
  const answer = (script) => (route) => route.fulfill({ contentType: "text/javascript", body: `(${script})()` });
  await page.route(/^https:/, (route) => route.abort());
  await page.route("https://accounts.google.com/gsi/client", answer(googleScript));
  await page.route(
    "https://appleid.cdn-apple.com/appleauth/static/jsapi/appleid/1/en_US/appleid.auth.js",
    answer(appleScript),
  );
  await page.goto(address(form));
  return [page, person];
}

test("each button signs in from one attribute, with a new nonce, and shows on the first step only", async (t) => {
  const [page, person] = await openWithProviders(t, `mode=signin ${BOTH}`);
  await sees(page, "Continue with Apple");
  for (const [provider, email] of [
    ["Google", "gus@gmail.com"],
    ["Apple", "abe@icloud.com"],
    ["Google", "gus@gmail.com"],
  ]) {
    person.email = email;
    await press(page, `Continue with ${provider}`);
    await page.getByText("You are signed in.").waitFor();
    assert.equal((await heard(page, "signed-in")).at(-1).user.email, email);
    assert.equal(await page.getByText("Continue with").count(), 0);
    await press(page, "Sign out");
  }
  assert.equal(new Set(person.nonces).size, 3);
});

test("the account page links a provider, which then confirms its own account and no other", async (t) => {
  const email = "linker@example.com";
  const api = await register(email);
  const [page, person] = await openWithProviders(t, `mode=account ${BOTH}`, "linker@gmail.com");
  await logIn(page, email);
  await page.getByText("Linked accounts").waitFor();
  await press(page, "Continue with Google");
  await sees(page, "Your change is saved.");
  assert.ok((await api.me()).authProviders.includes("google"));

  await advance(660);
  await press(page, "Set up an app");
  await sees(page, "Sign in again to make this change.");
  assert.equal(await page.getByText("Continue with Apple").count(), 0);
  person.email = "somebody-else@gmail.com";
  await press(page, "Continue with Google");
  await page.getByText("That belongs to another account.").waitFor();
  person.email = "linker@gmail.com";
  await press(page, "Continue with Google");
  await page.getByText("Scan this").waitFor();
});

test("a script that does not load, or a token for another app, is said so", async (t) => {
  const [page] = await openWithProviders(t, "mode=signin google-client-id=another", "gus@gmail.com");
  await press(page, "Continue with Google");
  await page.getByText("That sign-in was not accepted.").waitFor();
  await page.route(/^https:.*apple/, (route) => route.abort());
  await page.locator("countersign-form").evaluate((form) => form.setAttribute("apple-client-id", "shop"));
  await sees(page, "Apple is not available just now.");
});
