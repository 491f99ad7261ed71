// The form's words: each language is whole, and every screen holds up in the hardest of them.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { Countersign } from "../dist/index.js";
import { PASSWORD, repository, sees, wrong } from "./support.js";
import {
  addAuthenticator,
  address,
  advance,
  googleToken,
  nextCode,
  open,
  server,
  typeCode,
} from "./ways-in-support.js";

function wordsOf(language) {
  const { account, ...rest } = JSON.parse(readFileSync(join(repository, "locales", language, "form.json"), "utf8"));
  return { ...rest, ...account };
}

test("every language has English's words, with a place for each value", () => {
  const shape = (language) =>
    Object.fromEntries(Object.entries(wordsOf(language)).map(([name, text]) => [name, text.split("{}").length]));
  for (const language of readdirSync(join(repository, "locales"))) {
    assert.deepEqual(shape(language), shape("en"), language);
    assert.equal(wordsOf(language).language, language);
  }
});

test("only the nearest language is fetched, and English stands in for one that cannot be had", async (t) => {
  const [page, fetched] = [await open(t, ""), []];
  page.on("request", (request) => request.url().includes("/words/") && fetched.push(request.url().split("/").at(-1)));
  const shows = async (asked, given, lang) => {
    await page.goto(address("mode=signin", asked));
    await page.getByLabel(wordsOf(given).target).waitFor();
    assert.equal(await page.locator("[part=form]").getAttribute("lang"), lang);
  };
  await shows("en-GB", "en", "en-GB");
  await shows("pt-PT", "pt-BR", "pt-PT");
  await shows("zh-CN", "zh-Hans", "zh-CN");
  await shows("fa", "en", "en");
  await page.route("**/words/*", (route) => route.abort());
  await shows("fr", "en", "en");
  assert.deepEqual(fetched, ["pt-PT", "zh-CN", "fa", "fr"]);
});

for (const [n, language] of ["ar", "de"].entries()) {
  test(`every screen works by keyboard and is clean under axe, in ${language}, in the dark, on a phone`, async (t) => {
    const [words, email, phone] = [wordsOf(language), `tour-${language}@example.com`, `+44740060000${n}`];
    const page = await open(t, "mode=register", language, {
      colorScheme: "dark",
      viewport: { width: 320, height: 640 },
    });
    const shows = (name) => sees(page, words[name].split("{}").sort((a, b) => b.length - a.length)[0]);
    const type = async (text) => {
      await page.keyboard.type(text);
      await page.keyboard.press("Enter");
    };
    const tabTo = async (target) => {
      await target.waitFor();
      for (let stop = 0; stop < 40; stop++) {
        if (await target.evaluate((it) => it.matches(":focus"))) return;
        await page.keyboard.press("Tab");
      }
      assert.fail(`the keyboard does not reach ${target}`);
    };
    const press = async (name, subject) => {
      const label = subject ? `${words[name]}: ${words[subject]}` : words[name];
      await tabTo(page.getByRole("button", { name: label, exact: true }));
      await page.keyboard.press("Enter");
    };
    const begin = async (form, target) => {
      await page.goto(address(form, language));
      await tabTo(page.locator("[name=target]"));
      await type(target);
    };

    await begin("mode=register", email);
    await shows("required");
    await type(PASSWORD);
    await shows("smtp");
    await begin("mode=signin passkeys ask-nickname", email);
    await shows("forgot");
    await typeCode(page, email, () => press("sendInstead"));
    await shows("droppedWhy");
    await type(PASSWORD);
    await shows("nicknameTitle");
    await type("Ana");
    await shows("passkeyWhy");
    await addAuthenticator(page);
    await press("addPasskey");
    await shows("signedIn");

    await page.goto(address("mode=account ask-nickname", language));
    await press("add", "phone");
    await shows("country");
    await type(phone);
    await page.locator("#code").fill(wrong(await server.code(phone)));
    await page.locator("#code[aria-invalid=true]").waitFor();
    await shows("enterCode");
    await page.keyboard.type(await server.code(phone));
    await press("change", "nickname");
    await shows("saveName");
    await press("cancel");
    await press("change", "password");
    await shows("endsOthers");
    await press("cancel");
    await advance(660);
    await press("setUpApp");
    await shows("notFresh");
    await type(PASSWORD);
    await shows("scan");
    const uri = await page.getByRole("link", { name: words.openApp }).getAttribute("href");
    await tabTo(page.locator("#code"));
    await page.keyboard.type(await nextCode(uri));
    await shows("keepCodes");
    await press("codesSaved");
    await shows("devices");
    await press("deleteAccount");
    await shows("askDelete");
    await press("cancel");
    await press("signOut", "thisDevice");
    await shows("signedOut");
    await type(email);
    await page.locator("[name=password]").waitFor();
    await type(PASSWORD);
    await shows("fromApp");
    await press("useRecovery");
    await shows("useApp");

    await typeCode(page, email, () => begin("mode=reset", email));
    await shows("newPassword");
    const [api, alone] = [new Countersign(server), `+44740060001${n}`];
    const { challengeId } = await api.requestCode({ phone: alone, context: "login" });
    await api.signIn(await api.verifyCode({ challengeId, code: await server.code(alone) }));
    await typeCode(page, alone, () => begin("mode=reset accept=phone", alone));
    await shows("noPassword");
    await page.goto(address("mode=signin code-only", language));
    const token = await googleToken(`${language}@elsewhere.example`);
    await page.locator("countersign-form").evaluate((form, token) => form.signInWithIdToken(token), token);
    await shows("addressWhy");
  });
}
