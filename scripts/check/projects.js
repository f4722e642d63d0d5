// Empty projects outside the checkout, as a user would start one.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { hasMicromamba, installNode } from "../common/conda.js";
import { filesUnder } from "../common/files.js";
import { environment, npm, root, run } from "../common/toolchain.js";
import { NODES, pinned } from "./versions.js";

/** @type {string[]} */
const made = [];
process.on(
  "exit",
  () => made.forEach((folder) => rmSync(folder, { recursive: true, force: true })),
);

export function emptyFolder() {
  made.push(mkdtempSync(join(tmpdir(), "hangup-")));
  return made[made.length - 1];
}

/** Packs the package, checks that nothing stray is in it, and gives the tarball. */
export function pack() {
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

/**
 * A project that holds tests/consumer/, with these arguments given to `npm install`.
 * @type {(...install: string[]) => string}
 */
export function project(...install) {
  const cwd = emptyFolder();
  cpSync(join(root, "tests/consumer"), cwd, { recursive: true });
  writeFileSync(join(cwd, "package.json"), '{ "private": true, "type": "module" }\n');
  run([...npm, "install", "--no-audit", "--no-fund", ...install], { cwd, capture: true });
  return cwd;
}

/** @type {Record<string, string> | undefined} */
let otherNodes;

/**
 * Prefers conda-forge's build, since npm's `node` is a third party's copy.
 * @type {(version: string) => string}
 */
function nodeBinary(version) {
  if (!hasMicromamba()) return join(project(`node@${version}`), "node_modules/node/bin/node");
  const prefix = join(emptyFolder(), "node");
  installNode(prefix, version);
  return join(prefix, "bin/node");
}

/** Installs them, once. Gives the path of each binary, by version. */
export function currentNodes() {
  return otherNodes ??= Object.fromEntries(NODES.map((wanted) => {
    const binary = nodeBinary(wanted);
    return [run([binary, "--version"], { capture: true }).trim(), binary];
  }));
}

/**
 * Installs Deno and Bun, and gives the variables that make the scripts use them.
 * @type {(install: string[]) => Record<string, string>}
 */
function denoAndBun(install) {
  const modules = join(project(...install, "--ignore-scripts"), "node_modules");
  /** @type {(scope: string, file: RegExp) => string} */
  const find = (scope, file) =>
    filesUnder(join(modules, scope), "").filter((it) => file.test(it))[0];
  const binaries = {
    HANGUP_DENO: find("@deno", /glibc\/deno$/),
    HANGUP_BUN: find("@oven", /linux-(x64|aarch64)\/bin\/bun$/),
  };
  run(["chmod", "+x", ...Object.values(binaries)]);
  return binaries;
}

export const previousRuntimes = () => denoAndBun(pinned("deno", "bun"));

export const latestRuntimes = () => ({
  HANGUP_NODE: nodeBinary("latest"),
  ...denoAndBun(["deno@latest", "bun@latest"]),
});

/**
 * Runs a consumer, which must see both of its clients leave and print nothing else.
 * @type {(command: string[], kernel: boolean, options: object) => void}
 */
export function expectDetection(command, kernel, options) {
  const printed = run(command, { capture: true, ...options }).trim();
  const expected = `eof reset, kernel: ${kernel}`;
  if (printed !== expected) {
    throw new Error(`${command.join(" ")}: "${printed}", not "${expected}"`);
  }
}

/**
 * Runs `hangup doctor`, which must name `runtime`. It must pass, or if a `remedy` is given, fail for
 * lack of the detector and offer that. Gives its report.
 * @type {(command: string[], expected: { runtime: string, remedy?: RegExp }, options: object) => { notes: string[] }}
 */
export function expectDoctor([program, ...args], { runtime, remedy }, options) {
  const { status, stdout, stderr } = spawnSync(program, [...args, "doctor", "--json"], {
    env: environment,
    timeout: 120_000,
    ...options,
    encoding: "utf8",
  });
  const context = `${program} ${args.join(" ")}: exit status ${status}\n${stdout}${stderr}`;
  assert.deepEqual([status, stderr], [remedy ? 1 : 0, ""], context);
  const report = JSON.parse(stdout);
  assert.deepEqual(
    [report.runtime, report.kernel, report.degraded.length],
    [runtime, !remedy, remedy ? 1 : 0],
    context,
  );
  if (remedy) assert.match(report.degraded[0].remedy, remedy);
  return report;
}
