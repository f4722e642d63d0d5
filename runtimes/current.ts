/** The one place that asks which runtime this is. */

import { useAsyncResources } from "../adapters/node/async_context.ts";
import { currentProcess } from "../adapters/node/builtins.ts";
import { now } from "../core/base/clock.ts";
import { messageOf } from "../core/peer/close_info.ts";
import type { Kernel } from "../core/detect/kernel.ts";
import { bunRuntime } from "./bun.ts";
import { denoRuntime } from "./deno.ts";
import { linuxKernel } from "./linux/kernel.ts";
import { nodeRuntime } from "./node.ts";
import type { Runtime } from "./runtime.ts";

// The first call may come from inside a request, whose context the clock must not inherit.
useAsyncResources();

let runtime: Runtime | undefined;
let detector: { kernel?: Kernel; whyNot?: string } | undefined;
let retryAt = 0;
let rest = 500;

export function currentRuntime(): Runtime {
  return runtime ??= "Bun" in globalThis
    ? bunRuntime()
    : "Deno" in globalThis
    ? denoRuntime()
    : nodeRuntime();
}

/**
 * The kernel detector, or the reason that there is none. A failure can pass: a server that starts
 * under a storm of peers may be out of descriptors. So it is tried again, ever more rarely.
 */
export function kernelDetector(): { kernel?: Kernel; whyNot?: string } {
  if (detector !== undefined && (detector.kernel !== undefined || now() < retryAt)) return detector;
  try {
    const { platform, arch } = currentProcess();
    if (platform !== "linux") throw new Error(`it needs Linux, and this is ${platform}`);
    detector = { kernel: linuxKernel(arch, currentRuntime().loadLibc) };
  } catch (error) {
    detector = { whyNot: `The kernel detector is off: ${messageOf(error)}` };
    retryAt = now() + (rest *= 2);
  }
  return detector;
}

export function loadKernel(): Kernel | undefined {
  return kernelDetector().kernel;
}
