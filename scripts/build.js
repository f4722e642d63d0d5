// Builds the npm package into dist/: esbuild makes one module of the source, and tsc its types.

import { appendFileSync, chmodSync, cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { build } from "esbuild";
import { filesUnder } from "./common/files.js";
import { node, root, run } from "./common/toolchain.js";

const dist = join(root, "dist");
const ENTRIES = ["mod", "register"];

/** @type {(file: string) => string} */
const read = (file) => readFileSync(join(root, file), "utf8");
const npm = JSON.parse(read("package.json"));

function checkThatManifestsAgree() {
  const jsr = JSON.parse(read("deno.json"));
  if (npm.version !== jsr.version) {
    throw new Error(`package.json is at ${npm.version} and deno.json at ${jsr.version}`);
  }
  const fromJsr = Object.entries(jsr.exports)
    .map(([name, file]) => `${name} ${file.replace(/^\.\/(.*)\.ts$/, "./dist/$1.js")}`);
  const fromNpm = Object.entries(npm.exports)
    .flatMap(([name, to]) => name === "./package.json" ? [] : `${name} ${to.import}`);
  // JSR has no commands, so there the command is an export.
  fromNpm.push(`./cli ./${npm.bin.hangup}`);
  if (fromJsr.sort().join() !== fromNpm.sort().join()) {
    throw new Error(`The exports differ. npm: ${fromNpm.join(", ")}. JSR: ${fromJsr.join(", ")}`);
  }
}

/** Keeps the declarations that the entries lead to, and points their imports at the built files. */
function trimDeclarations() {
  const reached = new Set(ENTRIES.map((entry) => join(dist, `${entry}.d.ts`)));
  for (const file of reached) {
    const text = readFileSync(file, "utf8").replace(/from "(\.[^"]*)\.ts"/g, (_, path) => {
      reached.add(join(dirname(file), `${path}.d.ts`));
      return `from "${path}.js"`;
    });
    // So that a project need not list this library itself to use `Disposable`.
    const lib = /Disposable/.test(text) ? '/// <reference lib="esnext.disposable" />\n' : "";
    writeFileSync(file, lib + text.replaceAll('"@hangup/hangup', '"hangup'));
  }
  for (const file of filesUnder(dist, ".d.ts")) if (!reached.has(file)) rmSync(file);
  return reached;
}

/**
 * Nothing is minified, so a stack trace shows the names of the source.
 * @type {(entry: string, outfile: string, format: "esm" | "cjs") => Promise<unknown>}
 */
const bundle = (entry, outfile, format) =>
  build({
    absWorkingDir: root,
    entryPoints: [`${entry}.ts`],
    outfile: join(dist, outfile),
    bundle: true,
    format,
    platform: "node",
    target: "es2022",
    banner: entry === "cli" ? { js: "#!/usr/bin/env node" } : {},
    logOverride: { "empty-import-meta": "silent" },
    plugins: [{
      name: "one copy",
      setup: ({ onResolve }) =>
        onResolve({ filter: /^\.\.?\/mod\.ts$/ }, ({ kind }) =>
          kind === "entry-point" ? undefined : { path: "./mod.js", external: true }),
    }],
  });

const COMMONJS_ENTRY =
  `// require() gets the same module as import, so that a process has one clock and one epoll set.
try {
  module.exports = require("../mod.js");
} catch {
  // Jest, for one, cannot require an ES module.
  module.exports = require("./standalone.js");
}
`;

const addonFiles = Object.keys(npm.optionalDependencies).flatMap((name) => {
  const binaries = ["linux", "musl"].map((libc) => `${libc}_${name.split("-").at(-1)}/koffi.node`);
  return ["package.json", "index.js", ...binaries].map((file) => `${name}/${file}`);
});

/** @vercel/nft follows the URL in runtimes/koffi.ts to this file. A bundler only copies it. */
const ADDON_LIST = `// Never run. It shows file tracers what the kernel detector loads.
${addonFiles.map((file) => `try { require("${file}"); } catch {}`).join("\n")}
`;

/** Turbopack follows no URL, and fails a build at a `require` of an addon. It does trace reads. */
const ADDON_READS = `
// Never called. It shows Turbopack what the kernel detector loads.
function addonFiles() {
  try {
${
  addonFiles.map((file) => `    require("node:fs").readFileSync("node_modules/${file}");`).join(
    "\n",
  )
}
  } catch {}
}
`;

checkThatManifestsAgree();
rmSync(dist, { recursive: true, force: true });
run([node, "node_modules/typescript/bin/tsc", "--emitDeclarationOnly"]);
for (const file of trimDeclarations()) cpSync(file, join(dist, "cjs", relative(dist, file)));
await Promise.all([
  bundle("mod", "mod.js", "esm"),
  bundle("mod", "cjs/standalone.js", "cjs"),
  bundle("register", "register.js", "esm"),
  bundle("register", "cjs/register.js", "cjs"),
  bundle("cli", "cli.js", "esm"),
]);
chmodSync(join(dist, "cli.js"), 0o755);
writeFileSync(join(dist, "cjs/package.json"), '{ "type": "commonjs" }\n');
writeFileSync(join(dist, "cjs/mod.js"), COMMONJS_ENTRY);
writeFileSync(join(dist, "cjs/addon.js"), ADDON_LIST);
appendFileSync(join(dist, "mod.js"), ADDON_READS);
