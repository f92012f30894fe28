// Bundles the site's scripts and styles, and builds check.html. The output is reproducible.

import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { buildSync } from "esbuild";

const HERE = import.meta.dirname;
const SITE = join(HERE, "../bellbeacon_app/site/static");
const PACKAGE = join(HERE, "../../sdk/js");

/** Each is served under its file name. */
const ENTRY_POINTS = [
  "draw/organiser.js",
  "editor/draw_form.js",
  "page/reference.js",
  "page/site.js",
  "styles/draw_form.css",
  "styles/reference.css",
  "styles/site.css",
];
const IMAGES = ["images/icon.svg", "images/preview.png"];

function bundle(entryPoint) {
  const { outputFiles } = buildSync({
    absWorkingDir: HERE,
    entryPoints: [entryPoint],
    bundle: true,
    minify: true,
    format: "esm",
    target: "es2022",
    charset: "utf8",
    tsconfigRaw: {},
    write: false,
  });
  return outputFiles[0].text;
}

/** Writes atomically, since a beacon may be starting. */
function write(folder, name, content) {
  const partial = join(folder, `${name}.partial`);
  mkdirSync(folder, { recursive: true });
  writeFileSync(partial, content);
  renameSync(partial, join(folder, name));
}

/** One HTML file, whose content security policy allows only its own script and style. */
function buildChecker() {
  const read = (...path) => readFileSync(join(...path), "utf8").replaceAll("\r\n", "\n");
  const hashed = (text) => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;
  const [script, style] = ["checker/main.js", "checker/style.css"].map(bundle);
  const policy = [
    "default-src 'none'",
    `script-src ${hashed(script)}`,
    `style-src ${hashed(style)}`,
    "connect-src https: http:",
    "img-src data:",
    "base-uri 'none'",
    "form-action 'none'",
  ].join("; ");
  const { version } = JSON.parse(read(PACKAGE, "package.json"));
  const parts = { policy, script, style, version };
  return read(HERE, "checker/check.html").replace(/\{\{(\w+)\}\}/g, (_, name) => parts[name]);
}

for (const path of ENTRY_POINTS) write(SITE, basename(path), bundle(path));
for (const path of IMAGES) write(SITE, basename(path), readFileSync(join(HERE, path)));
const checker = buildChecker();
write(join(PACKAGE, "built"), "check.html", checker);
// The Makefile takes this file's time as the time of the whole build, so it is written last.
write(SITE, "check.html", checker);
