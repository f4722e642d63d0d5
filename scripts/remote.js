// A server in a process of its own, and a line of JSON each way to call its functions.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { environment } from "./toolchain.js";

/** Starts `file`, a URL, which calls `offer`. */
export function startRemote([command, ...flags], file) {
  const child = spawn(command, [...flags, fileURLToPath(file)], { env: environment });
  const waiting = [];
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
    waiting.shift().resolve(JSON.parse(line));
  });
  const closed = new Promise((resolve) => child.on("close", resolve)).then((code) => {
    const error = new Error(`${command} ended with ${code}: ${remote.stderr}`);
    for (const { reject } of waiting) reject(error);
  });
  return remote;
}

/** Answers calls, one at a time, and exits when the caller does. */
export async function offer(functions) {
  for await (const line of createInterface({ input: process.stdin })) {
    const [name, ...args] = JSON.parse(line);
    console.log(JSON.stringify(await functions[name](...args) ?? null));
  }
  process.exit();
}
