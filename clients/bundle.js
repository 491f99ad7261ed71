// Prints a browser bundle: node bundle.js ENTRY FORMAT
import { buildSync } from "esbuild";
import { minifySync } from "vite";

const [entry, format] = process.argv.slice(2);
const target = "es2022";
const { outputFiles } = buildSync({
  entryPoints: [entry],
  format,
  target,
  bundle: true,
  minify: true,
  // Names that only the form itself uses, which a minifier cannot know.
  mangleProps: /^(pageLanguage|onFull|onExpiry|internals|readSms|recover|actions|channels|letters)$/,
  charset: "utf8",
  write: false,
});
const [{ text }] = outputFiles;
// A second minifier takes about 2 % off the gzipped size. It drops the licences' comments, so they are put back.
const { code, errors } = minifySync(entry.replace(/ts$/, "js"), text, {
  module: format === "esm",
  compress: { target },
});
if (errors.length) throw new Error(errors.map((error) => error.message).join("\n"));
console.log([code, ...(text.match(/^\/\*!.*?\*\//gms) ?? [])].join("\n"));
