import { currentRuntime, kernelDetector } from "../runtimes/current.ts";

/**
 * Says which runtime this is (`"node"`, `"deno"`, `"bun"` or `"unknown"`), whether the kernel
 * detector works here, and if not, why. Loads the detector if nothing has yet.
 *
 * @example
 * ```ts
 * import { capabilities } from "@hangup/hangup";
 *
 * const { kernel, whyNot } = capabilities();
 * if (!kernel) console.warn(whyNot);
 * ```
 */
export function capabilities(): { runtime: string; kernel: boolean; whyNot?: string } {
  const runtime = currentRuntime().name;
  const { whyNot } = kernelDetector();
  return whyNot === undefined ? { runtime, kernel: true } : { runtime, kernel: false, whyNot };
}
