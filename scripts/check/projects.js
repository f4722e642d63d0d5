// Empty projects outside the checkout, as a user would start one.

import { cpSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { npm, root, run } from "../toolchain.js";

/** @type {string[]} */
const made = [];
process.on("exit", () => made.forEach((folder) => rmSync(folder, { recursive: true })));

export function emptyFolder() {
  made.push(mkdtempSync(join(tmpdir(), "hangup-")));
  return made[made.length - 1];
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

/** The newest LTS line, and the newest release. The registry has no tag for the first. */
const NODE_VERSIONS = ["24", "latest"];
/** @type {Record<string, string> | undefined} */
let otherNodes;

/** Installs those from npm, once. Gives the path of each binary, by version. */
export function currentNodes() {
  return otherNodes ??= Object.fromEntries(NODE_VERSIONS.map((wanted) => {
    const binary = join(project(`node@${wanted}`), "node_modules/node/bin/node");
    return [run([binary, "--version"], { capture: true }).trim(), binary];
  }));
}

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
