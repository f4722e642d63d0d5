// Type-checks every code sample in the README, docs/ and the doc comments.

import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { filesUnder } from "../common/files.js";
import { root, run, tool } from "../common/toolchain.js";
import { LAYERS } from "./layers.js";

/** Inside the project, so that samples find "hangup" and the frameworks. */
const folder = join(root, ".samples");

function samples() {
  const files = [
    join(root, "README.md"),
    join(root, "mod.ts"),
    join(root, "register.ts"),
    ...filesUnder(join(root, "docs"), ".md"),
    ...LAYERS.flatMap((layer) => filesUnder(join(root, layer), ".ts")),
  ];
  return files.flatMap((file) => {
    const text = readFileSync(file, "utf8").replace(/^ *\* ?/gm, "");
    return [...text.matchAll(/^```(?:ts|js|typescript|javascript)\n([^]*?)^```/gm)].map((
      [, code],
      i,
    ) => ({
      name: `${relative(root, file).replace(/\W/g, "_")}_${i + 1}.ts`,
      code: `${code.replaceAll('"@hangup/hangup', '"hangup')}\nexport {};\n`,
      host: /\bDeno\./.test(code) ? "deno" : /\bBun\./.test(code) ? "bun" : "node",
    }));
  });
}

/**
 * Checks `files` as a strict project that has the one types package.
 * @type {(cwd: string, types: string, files: string[], more?: string[]) => void}
 */
export function strictTsc(cwd, types, files, more = []) {
  const target = ["--target", "esnext", "--lib", "esnext", "--module", "nodenext"];
  const flags = ["--ignoreConfig", "--noEmit", "--strict", ...target, "--types", types, ...more];
  run([tool("tsc"), ...flags, ...files], { cwd });
}

export function checkSamples() {
  const all = samples();
  /** @type {(host: string) => string[]} */
  const filesFor = (host) => all.filter((sample) => sample.host === host).map(({ name }) => name);
  mkdirSync(folder, { recursive: true });
  try {
    for (const { name, code } of all) writeFileSync(join(folder, name), code);
    for (const host of ["node", "bun"]) strictTsc(folder, host, filesFor(host), ["--skipLibCheck"]);
    run([tool("deno"), "check", "--quiet", ...filesFor("deno")], { cwd: folder });
  } finally {
    rmSync(folder, { recursive: true });
  }
  console.log(`${all.length} samples`);
}
