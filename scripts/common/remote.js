// A server in a process of its own, and a line of JSON each way to call its functions.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { environment } from "./toolchain.js";

/**
 * @typedef {object} Remote
 * @property {number | undefined} pid
 * @property {string} stderr
 * @property {(name: string, ...args: unknown[]) => Promise<any>} call Gives whatever JSON comes back.
 * @property {() => Promise<void>} stop
 */

/**
 * Starts `file`, a URL, which calls `offer`.
 * @type {(command: string[], file: URL) => Remote}
 */
export function startRemote([command, ...flags], file) {
  const child = spawn(command, [...flags, fileURLToPath(file)], { env: environment });
  /** @type {{ resolve(value: unknown): void, reject(error: Error): void }[]} */
  const waiting = [];
  /** @type {Remote} */
  const remote = {
    pid: child.pid,
    stderr: "",
    call: (name, ...args) =>
      new Promise((resolve, reject) => {
        waiting.push({ resolve, reject });
        child.stdin.write(`${JSON.stringify([name, ...args])}\n`);
      }),
    async stop() {
      child.kill("SIGKILL");
      await closed;
    },
  };
  child.stderr.on("data", (text) => remote.stderr = (remote.stderr + text).slice(0, 10_000));
  child.stdin.on("error", (error) => waiting.pop()?.reject(error));
  createInterface({ input: child.stdout }).on("line", (line) => {
    waiting.shift()?.resolve(JSON.parse(line));
  });
  const closed = new Promise((resolve) => child.on("close", resolve)).then((code) => {
    const error = new Error(`${command} ended with ${code}: ${remote.stderr}`);
    for (const { reject } of waiting) reject(error);
  });
  return remote;
}

/**
 * Answers calls, one at a time, and exits when the caller does.
 * @type {(functions: Record<string, Function>) => Promise<void>}
 */
export async function offer(functions) {
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, ...args] = JSON.parse(line);
    console.log(JSON.stringify(await functions[name](...args) ?? null));
  }
  process.exit();
}
