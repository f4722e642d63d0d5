/** The one place that asks which runtime this is. */

import { nodeContexts } from "../adapters/node/async_context.ts";
import { currentProcess, ON_BUN, ON_DENO } from "../adapters/node/builtins.ts";
import { now, useSeparateTimers } from "../core/base/clock.ts";
import { useContexts } from "../core/base/context.ts";
import { messageOf } from "../core/peer/close_info.ts";
import type { Kernel } from "../core/detect/kernel.ts";
import { bunRuntime } from "./bun.ts";
import { denoRuntime } from "./deno.ts";
import { linuxKernel } from "./linux/kernel.ts";
import { nodeRuntime } from "./node.ts";
import type { Runtime } from "./runtime.ts";
import { NODE_OUTLETS } from "../adapters/node/channels.ts";
import { useOutlets } from "../core/base/channel.ts";
import { publishDegradation } from "../core/base/diagnostics.ts";

// The first call may come from inside a request, whose context the clock must not inherit.
useContexts(nodeContexts, ON_DENO || ON_BUN);
useOutlets(NODE_OUTLETS);

let runtime: Runtime | undefined;
let detector: { kernel?: Kernel; whyNot?: string } | undefined;
let retryAt = 0;
let rest = 500;

export function currentRuntime(): Runtime {
  return runtime ??= detectRuntime();
}

/** Fits the clock to this runtime's timers. For a function that needs nothing else of the runtime. */
export function prepareClock(): void {
  runtime ??= detectRuntime();
}

function detectRuntime(): Runtime {
  if ("Bun" in globalThis) return bunRuntime();
  if ("Deno" in globalThis) return denoRuntime();
  // Other hosts imitate `process`, but have no program file to name.
  if (currentProcess()?.execPath && currentProcess().versions?.v8) return nodeRuntime();
  // Such a host may cancel a request's timers when it ends, which would stop a shared one.
  useSeparateTimers();
  return { ...nodeRuntime(), name: "unknown" };
}

/** The longest path of a Unix socket, or name of a Windows pipe. */
export function maxPathBytes(): number {
  const platform = currentProcess()?.platform;
  if (platform === "win32") return 256;
  return platform === "linux" || platform === "android" ? 107 : 103;
}

/**
 * The kernel detector, or the reason that there is none. A failure can pass: a server that starts
 * under a storm of peers may be out of descriptors. So it is tried again, ever more rarely.
 */
export function kernelDetector(): { kernel?: Kernel; whyNot?: string } {
  if (detector !== undefined && (detector.kernel !== undefined || now() < retryAt)) return detector;
  try {
    if (currentRuntime().name === "unknown") throw new Error("it needs Node, Deno or Bun");
    const { platform, arch } = currentProcess();
    if (platform !== "linux") throw new Error(`it needs Linux, and this is ${platform}`);
    detector = { kernel: linuxKernel(arch, currentRuntime().loadLibc) };
  } catch (error) {
    detector = { whyNot: `The kernel detector is off: ${messageOf(error)}` };
    retryAt = now() + (rest *= 2);
    publishDegradation("kernel", detector.whyNot!);
  }
  return detector;
}

export function loadKernel(): Kernel | undefined {
  return kernelDetector().kernel;
}
