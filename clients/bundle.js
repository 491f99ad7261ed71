// Prints a browser bundle: node bundle.js ENTRY FORMAT
import { readFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { build, transformSync } from "esbuild";
import { minifySync } from "vite";

async function strings(path) {
  const { code } = transformSync(readFileSync(path, "utf8"), { loader: "ts" });
  return (await import(`data:text/javascript,${encodeURIComponent(code)}`))[basename(path, ".ts")];
}

/** A translation is bundled as a list in the order of English's keys, which takes 2 % off the gzipped size. */
async function withoutKeys({ path }) {
  const language = basename(path, ".ts");
  if (language === "en") return undefined;
  const [english, own] = await Promise.all([join(dirname(path), "en.ts"), path].map(strings));
  const contents = `import { en } from "./en.js";
    const texts = ${JSON.stringify(Object.keys(english).map((key) => own[key]))};
    export const ${language} = Object.fromEntries(Object.keys(en).map((key, place) => [key, texts[place]]));`;
  return { contents };
}

const [entry, format] = process.argv.slice(2);
const target = "es2022";
const { outputFiles } = await build({
  entryPoints: [entry],
  format,
  target,
  bundle: true,
  minify: true,
  charset: "utf8",
  write: false,
  plugins: [{ name: "languages", setup: ({ onLoad }) => onLoad({ filter: /languages.\w+\.ts$/ }, withoutKeys) }],
});
const [{ text }] = outputFiles;
// A second minifier takes about 2 % off the gzipped size. It drops the licences' comments, so they are put back.
const { code, errors } = minifySync(entry.replace(/ts$/, "js"), text, {
  module: format === "esm",
  compress: { target },
});
if (errors.length) throw new Error(errors.map((error) => error.message).join("\n"));
console.log([code, ...(text.match(/^\/\*!.*?\*\//gms) ?? [])].join("\n"));
