// A load that keeps a server busy, which a client written in JavaScript cannot.

import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

/** Each kind of load, as wrk's arguments. */
export const LOADS = {
  echo: ["--connections", "50", "--script", fileURLToPath(new URL("echo.lua", import.meta.url))],
  requests: ["--connections", "50"],
  slow: ["--connections", "1000"],
  churn: ["--connections", "50", "--header", "Connection: close"],
};

/**
 * Runs a load for some seconds, and gives the number of exchanges.
 * @type {(port: number, load: string[], seconds: number) => Promise<number>}
 */
export async function wrk(port, load, seconds) {
  const args = [
    "--threads",
    "1",
    "--duration",
    `${seconds}s`,
    ...load,
    `http://127.0.0.1:${port}/`,
  ];
  const { stdout } = await promisify(execFile)("wrk", args);
  const count = Number(/(\d+) requests in/.exec(stdout)?.[1]);
  if (!count || stdout.includes("Non-2xx")) throw new Error(`wrk: ${stdout}`);
  return count;
}
