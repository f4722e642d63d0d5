/** The one place that asks which runtime this is. */

import { currentProcess } from "../adapters/builtins.ts";
import { messageOf } from "../core/close_info.ts";
import type { Kernel } from "../core/kernel.ts";
import { bunRuntime } from "./bun.ts";
import { denoRuntime } from "./deno.ts";
import { linuxKernel } from "./linux/kernel.ts";
import { nodeRuntime } from "./node.ts";
import type { Runtime } from "./runtime.ts";

let runtime: Runtime | undefined;
let detector: { kernel?: Kernel; whyNot?: string } | undefined;

export function currentRuntime(): Runtime {
  return runtime ??= "Bun" in globalThis
    ? bunRuntime()
    : "Deno" in globalThis
    ? denoRuntime()
    : nodeRuntime();
}

/** The kernel detector, or the reason that there is none. It is tried once. */
export function kernelDetector(): { kernel?: Kernel; whyNot?: string } {
  try {
    if (detector !== undefined) return detector;
    const { platform, arch } = currentProcess();
    if (platform !== "linux") throw new Error(`it needs Linux, and this is ${platform}`);
    detector = { kernel: linuxKernel(arch, currentRuntime().loadLibc) };
  } catch (error) {
    detector = { whyNot: `The kernel detector is off: ${messageOf(error)}` };
  }
  return detector;
}

export function loadKernel(): Kernel | undefined {
  return kernelDetector().kernel;
}
