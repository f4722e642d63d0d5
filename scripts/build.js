// Builds the npm package into dist/, with nothing but Node and tsc.

import { filesUnder } from "./files.js";
import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { node, root, run } from "./toolchain.js";

const dist = join(root, "dist");
/** @type {(file: string) => { version: string, exports: Record<string, Record<string, any>> }} */
const readJson = (file) => JSON.parse(readFileSync(join(root, file), "utf8"));

function checkThatManifestsAgree() {
  const npm = readJson("package.json");
  const jsr = readJson("deno.json");
  if (npm.version !== jsr.version) {
    throw new Error(`package.json is at ${npm.version} and deno.json at ${jsr.version}`);
  }
  const jsrExports = typeof jsr.exports === "string" ? { ".": jsr.exports } : jsr.exports;
  const fromJsr = Object.entries(jsrExports)
    .map(([name, file]) => `${name} ${file.replace(/^\.\/(.*)\.ts$/, "./dist/$1.js")}`);
  const fromNpm = Object.entries(npm.exports).map(([name, to]) => `${name} ${to.import?.default}`);
  if (fromJsr.sort().join() !== fromNpm.sort().join()) {
    throw new Error(`The exports differ. npm: ${fromNpm.join(", ")}. JSR: ${fromJsr.join(", ")}`);
  }
}

/** Keeps the declarations that mod.d.ts leads to, and points their imports at the built files. */
function trimDeclarations() {
  const reached = new Set([join(dist, "mod.d.ts")]);
  for (const file of reached) {
    const text = readFileSync(file, "utf8").replace(/from "(\.[^"]*)\.ts"/g, (_, path) => {
      reached.add(join(dirname(file), `${path}.d.ts`));
      return `from "${path}.js"`;
    });
    // So that a project need not list this library itself to use `Disposable`.
    const lib = /Disposable/.test(text) ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(file, lib + text.replaceAll('from "@hangup/hangup"', 'from "hangup"'));
  }
  for (const file of filesUnder(dist, ".d.ts")) if (!reached.has(file)) rmSync(file);
  return reached;
}

/**
 * `require` gets the same module as `import`, and so the same state, but needs its own types.
 * @type {(declarations: Iterable<string>) => void}
 */
function addCommonJsEntry(declarations) {
  for (const file of declarations) cpSync(file, join(dist, "cjs", relative(dist, file)));
  writeFileSync(join(dist, "cjs/package.json"), '{ "type": "commonjs" }\n');
  writeFileSync(join(dist, "cjs/mod.js"), 'module.exports = require("../mod.js");\n');
}

checkThatManifestsAgree();
rmSync(dist, { recursive: true, force: true });
run([node, "node_modules/typescript/bin/tsc"]);
addCommonJsEntry(trimDeclarations());
