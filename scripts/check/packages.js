// The npm package, as its users get it.

import assert from "node:assert/strict";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { node, npm, root, run, runtimes, tool } from "../toolchain.js";
import { currentNodes, emptyFolder, expectDetection, project } from "./projects.js";
import { strictTsc } from "./samples.js";

const { devDependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

function pack() {
  const folder = emptyFolder();
  const name = /hangup-\S+\.tgz/.exec(
    run([...npm, "pack", "--pack-destination", folder], { capture: true }),
  );
  const tarball = join(folder, String(name));
  const wanted = /^package\/(dist\/.*\.(js|d\.ts)|(dist\/cjs\/)?package\.json|README\.md|LICENSE)$/;
  const files = run(["tar", "-tzf", tarball], { capture: true }).trim().split("\n");
  assert.deepEqual(files.filter((file) => !wanted.test(file)), []);
  return tarball;
}

/** @type {(source: string, withKoffi: boolean) => string} */
function checkRuns(source, withKoffi) {
  const cwd = project(source, withKoffi ? "--include=optional" : "--omit=optional");
  assert.equal(existsSync(join(cwd, "node_modules/koffi")), withKoffi);
  const nodes = [node, ...Object.values(currentNodes())].map((binary) => [binary]);
  for (const file of ["import.js", "require.cjs"]) {
    for (const command of nodes) expectDetection([...command, file], withKoffi, { cwd });
    for (const name of ["deno", "bun"]) expectDetection([...runtimes[name], file], true, { cwd });
  }
  return cwd;
}

/** @type {(tarball: string) => void} */
function checkTypes(tarball) {
  for (const host of ["node", "bun"]) {
    const cwd = project(tarball, `@types/${host}@${devDependencies[`@types/${host}`]}`);
    strictTsc(cwd, host, ["types.ts", `types_${host}.ts`, "types_require.cts"]);
  }
  run([tool("deno"), "check", "--quiet", "types.ts", "types_deno.ts"], { cwd: project(tarball) });
}

/** @type {(cwd: string) => void} */
function checkBundles(cwd) {
  for (const [entry, ...flags] of [["require.cjs"], ["import.js", "--format=esm"]]) {
    const out = `bundle-${entry}`;
    run([tool("esbuild"), entry, "--bundle", "--platform=node", `--outfile=${out}`, ...flags], {
      cwd,
      capture: true,
    });
    expectDetection([node, out], true, { cwd });
  }
}

export function checkPackages() {
  const tarball = pack();
  run([tool("publint"), "--strict", tarball]);
  run([tool("attw"), "--quiet", tarball]);
  checkTypes(tarball);
  checkBundles(checkRuns(tarball, true));
  checkRuns(tarball, false);
  for (const withKoffi of [true, false]) checkRuns(`git+${pathToFileURL(root)}`, withKoffi);
}
