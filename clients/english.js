// Prints the form's built-in words, as TypeScript: node english.js
import { readFileSync } from "node:fs";

const { account, ...builtIn } = JSON.parse(readFileSync(new URL("../locales/en/form.json", import.meta.url), "utf8"));
const accountWords = Object.keys(account).map((name) => `\n  | "${name}"`);
console.log(`// \`make generate\` writes this from locales/en/form.json.
export const ENGLISH = ${JSON.stringify(builtIn, null, 2)};

export type AccountWord =${accountWords.join("")};`);
