// Two of the system's clocks, which the runtimes do not all offer.

import { createRequire } from "node:module";
import { thisRuntime } from "../common/toolchain.js";

const time = new BigInt64Array(2);
const CLOCK_MONOTONIC = 1;
const CLOCK_THREAD_CPUTIME_ID = 3;

/** @type {() => (clock: number, time: BigInt64Array) => number} */
function bind() {
  if (thisRuntime === "node") {
    const koffi = createRequire(import.meta.url)(`@koromix/koffi-linux-${process.arch}`);
    return koffi.load("libc.so.6").func("clock_gettime", "int", ["int", "void *"]);
  }
  if (thisRuntime === "deno") {
    const clock_gettime = { parameters: ["i32", "buffer"], result: "i32" };
    return Deno.dlopen("libc.so.6", { clock_gettime }).symbols.clock_gettime;
  }
  const clock_gettime = { args: ["i32", "ptr"], returns: "i32" };
  const ffi = /** @type {Pick<typeof Deno, "dlopen">} */ (process.getBuiltinModule("bun:ffi"));
  return ffi.dlopen("libc.so.6", { clock_gettime }).symbols.clock_gettime;
}

const getTime = bind();

/** @type {(clock: number) => number} */
function microseconds(clock) {
  getTime(clock, time);
  return Number(time[0]) * 1e6 + Number(time[1]) / 1000;
}

/** In µs. Two processes can compare it, where Deno's and Bun's own clocks start with the process. */
export const monotonic = () => microseconds(CLOCK_MONOTONIC);

/** This thread's CPU time in µs, which leaves out the time that the load had its core. */
export const threadTime = () => microseconds(CLOCK_THREAD_CPUTIME_ID);
