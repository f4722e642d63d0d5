// Where the project and its tools are, and how to start a program in each runtime.

import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

/** @import { SpawnSyncOptions } from "node:child_process" */

export const root = fileURLToPath(new URL("../..", import.meta.url));

/** @type {(name: string) => string} */
export const tool = (name) => join(root, "node_modules", ".bin", name);

/** Inside Deno and Bun, `node` on the PATH may be a shim, so the real one is handed down. */
export const node = process.env.HANGUP_NODE ?? process.execPath;

const denoFile = process.platform === "win32" ? "deno.exe" : "deno";

/** The binaries themselves, since on Windows those in .bin are batch files. */
export const deno = process.env.HANGUP_DENO ?? join(root, "node_modules/deno", denoFile);
export const bun = process.env.HANGUP_BUN ?? join(root, "node_modules/bun/bin/bun.exe");

/** `npm` is a batch file on Windows too, so its script is run, which it names to its children. */
export const npm = process.env.npm_execpath?.endsWith("npm-cli.js")
  ? [node, process.env.npm_execpath]
  : ["npm"];

/**
 * For each runtime, the command that runs a file with every permission.
 * @type {Record<string, string[]>}
 */
export const runtimes = {
  node: [node],
  deno: [deno, "run", "--allow-all"],
  bun: [bun, "--bun"],
};

/**
 * The same, with `gc()` available.
 * @type {Record<string, string[]>}
 */
export const runtimesWithGc = {
  node: [...runtimes.node, "--expose-gc"],
  deno: [...runtimes.deno, "--v8-flags=--expose-gc"],
  bun: [...runtimes.bun, "--expose-gc"],
};

export const thisRuntime = "Bun" in globalThis ? "bun" : "Deno" in globalThis ? "deno" : "node";

export const environment = {
  ...process.env,
  HANGUP_NODE: node,
  DENO_NO_UPDATE_CHECK: "1",
  DO_NOT_TRACK: "1",
};

/**
 * Runs a command to its end, and throws if it fails. With `capture`, returns what it printed.
 * @type {(command: string[], options?: SpawnSyncOptions & { capture?: boolean }) => string}
 */
export function run([command, ...args], { capture = false, ...options } = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    cwd: root,
    env: environment,
    stdio: capture ? "pipe" : "inherit",
    timeout: 20 * 60_000,
    ...options,
    encoding: "utf8",
  });
  if (status === 0) return capture ? stdout + stderr : "";
  const why = error?.message ?? `exit status ${status}`;
  throw new Error(`${command} ${args.join(" ")}: ${why}\n${stdout ?? ""}${stderr ?? ""}`);
}

/**
 * For each of `menus`, the keys that the command line names, or all if it names none.
 * @type {(...menus: object[]) => string[][]}
 */
export function chosen(...menus) {
  const args = process.argv.slice(2);
  const known = menus.flatMap(Object.keys);
  const stray = args.find((arg) => !known.includes(arg));
  if (stray !== undefined) throw new Error(`"${stray}" is not one of: ${known.join(", ")}`);
  return menus.map(Object.keys).map((keys) => {
    const named = keys.filter((key) => args.includes(key));
    return named.length > 0 ? named : keys;
  });
}
