// The system's monotonic clock, in µs, which two processes can compare. Deno's and Bun's own
// clocks start with the process.

import { thisRuntime } from "../toolchain.js";

const time = new BigInt64Array(2);
const CLOCK_MONOTONIC = 1;

function bind() {
  if (thisRuntime === "deno") {
    const clock_gettime = { parameters: ["i32", "buffer"], result: "i32" };
    return Deno.dlopen("libc.so.6", { clock_gettime }).symbols;
  }
  const clock_gettime = { args: ["i32", "ptr"], returns: "i32" };
  const ffi = /** @type {Pick<typeof Deno, "dlopen">} */ (process.getBuiltinModule("bun:ffi"));
  return ffi.dlopen("libc.so.6", { clock_gettime }).symbols;
}

const libc = thisRuntime === "node" ? undefined : bind();

export function monotonic() {
  if (libc === undefined) return Number(process.hrtime.bigint()) / 1000;
  libc.clock_gettime(CLOCK_MONOTONIC, time);
  return Number(time[0]) * 1e6 + Number(time[1]) / 1000;
}
