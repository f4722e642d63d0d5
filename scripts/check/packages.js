// The npm package, as its users get it.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { bun, deno, node, npm, root, run, runtimes, tool } from "../common/toolchain.js";
import { currentNodes, expectDetection, expectDoctor, pack, project } from "./projects.js";
import { strictTsc } from "./samples.js";
import { RESOLVED_AT } from "./versions.js";

const { version } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const { packages: locked } = JSON.parse(readFileSync(join(root, "package-lock.json"), "utf8"));

/** @type {(source: string, withKoffi: boolean) => void} */
function checkRuns(source, withKoffi) {
  const cwd = project(source, withKoffi ? "--include=optional" : "--omit=optional");
  assert.equal(
    existsSync(join(cwd, `node_modules/@koromix/koffi-linux-${process.arch}`)),
    withKoffi,
  );
  const nodes = [node, ...Object.values(currentNodes())].map((binary) => [binary]);
  for (const file of ["import.js", "require.cjs"]) {
    for (const command of nodes) expectDetection([...command, file], withKoffi, { cwd });
    for (const name of ["deno", "bun"]) expectDetection([...runtimes[name], file], true, { cwd });
  }
  if (withKoffi) {
    for (const command of Object.values(runtimes)) {
      expectDetection([...command, "register.js"], true, { cwd });
    }
    checkPreloads(cwd);
  }
  checkDoctor(cwd, withKoffi);
}

/** @type {(cwd: string, withKoffi: boolean) => void} */
function checkDoctor(cwd, withKoffi) {
  const addon = new RegExp(`^Install @koromix/koffi-linux-${process.arch}`);
  const onNode = { runtime: "node", remedy: withKoffi ? undefined : addon };
  // These are npx and bunx, told never to fetch a package of this name in place of ours.
  expectDoctor([...npm, "exec", "--no", "--", "hangup"], onNode, { cwd });
  const { notes } = expectDoctor([bun, "x", "--no-install", "hangup"], onNode, { cwd });
  assert.match(notes.join(), /bunx --bun/);
  expectDoctor([bun, "x", "--no-install", "--bun", "hangup"], { runtime: "bun" }, { cwd });

  const denoRun = [deno, "run", "--allow-net", "--allow-ffi"];
  expectDoctor([...denoRun, "node_modules/hangup/dist/cli.js"], { runtime: "deno" }, { cwd });
  listByVersion(cwd);
  expectDoctor([...denoRun, "npm:hangup"], { runtime: "deno" }, { cwd });
}

/**
 * Deno resolves `npm:` only for a dependency that is listed by version, as from a registry.
 * @type {(cwd: string) => void}
 */
function listByVersion(cwd) {
  run([...npm, "pkg", "set", `dependencies.hangup=${version}`], { cwd });
}

/** @type {(cwd: string) => void} */
function checkPreloads(cwd) {
  /** @type {(...command: string[]) => void} */
  const preload = (...command) => expectDetection([...command, "import.js"], true, { cwd });
  preload(node, "--import", "hangup/register");
  preload(...runtimes.bun, "--preload", "hangup/register");
  preload(...runtimes.deno, "--preload", "./node_modules/hangup/dist/register.js");
  listByVersion(cwd);
  preload(...runtimes.deno, "--preload", "npm:hangup/register");
  expectDetection([node, "--require", "hangup/register", "one_copy.cjs"], true, { cwd });
}

/** @type {(tarball: string) => void} */
function checkTypes(tarball) {
  for (const host of ["node", "bun"]) {
    const types = `@types/${host}@${locked[`node_modules/@types/${host}`].version}`;
    const cwd = project(tarball, types, `--before=${RESOLVED_AT}`);
    strictTsc(cwd, host, ["types.ts", `types_${host}.ts`, "types_require.cts"]);
  }
  run([tool("deno"), "check", "--quiet", "types.ts", "types_deno.ts"], { cwd: project(tarball) });
}

export function checkPackages() {
  const tarball = pack();
  run([tool("publint"), "--strict", tarball]);
  run([tool("attw"), "--quiet", tarball]);
  checkTypes(tarball);
  checkRuns(tarball, true);
  checkRuns(tarball, false);
  for (const withKoffi of [true, false]) checkRuns(`git+${pathToFileURL(root)}`, withKoffi);
}
