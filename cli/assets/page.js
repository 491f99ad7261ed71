import { showReply } from "./chat.js";
import { showLetter } from "./inbox.js";

const [form, result] = ["countersign-form", "#result"].map((name) => document.querySelector(name));

// A browser makes no passkey for a bare address such as 127.0.0.1.
form.toggleAttribute("passkeys", location.hostname === "localhost");

for (const tag of await (await fetch("/dev/languages")).json()) {
  const [lang] = Intl.getCanonicalLocales(tag);
  const option = new Option(new Intl.DisplayNames(lang, { type: "language" }).of(lang), lang);
  if (lang !== "en") document.getElementById("language").add(Object.assign(option, { lang }));
}

// The switches are in the address, so that a reload keeps them.
const query = new URLSearchParams(location.search);
for (const [id, attribute] of [
  ["mode", "mode"],
  ["language", "lang"],
]) {
  const select = document.getElementById(id);
  select.value = query.get(id) ?? select.value;
  form.setAttribute(attribute, select.value);
  select.addEventListener("change", () => {
    form.setAttribute(attribute, select.value);
    result.hidden = true;
    query.set(id, select.value);
    history.replaceState(null, "", `?${query}`);
  });
}

for (const name of ["verified", "signed-in", "registered"]) {
  form.addEventListener(`countersign-${name}`, ({ detail }) => {
    result.querySelector("pre").textContent = JSON.stringify(detail, null, 2);
    result.hidden = false;
  });
}

// Only now, so that the form starts once, in its mode, and is heard if it resumes a sign-in.
await import("/admin/assets/form.js");

for (let seen = new Set(); ; await new Promise((resolve) => setTimeout(resolve, 400))) {
  // While the server restarts there is nothing to show.
  const letters = await fetch("/dev/messages").then(
    (response) => response.json(),
    () => undefined,
  );
  if (!letters) continue;
  for (const letter of letters.filter(({ id }) => !seen.has(id)))
    (letter.channel === "telegram" ? showReply : showLetter)(letter);
  seen = new Set(letters.map(({ id }) => id));
}
