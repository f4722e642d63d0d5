import { degradations } from "../core/base/diagnostics.ts";
import { currentRuntime, kernelDetector } from "../runtimes/current.ts";

/**
 * Says which runtime this is (`"node"`, `"deno"`, `"bun"` or `"unknown"`), whether the kernel
 * detector works here, and if not, why. Loads the detector if nothing has yet.
 *
 * `degraded` is there only if something else has turned out not to work, such as a system call
 * that a sandbox denies. It can grow as more of Hangup is used.
 *
 * @example
 * ```ts
 * import { capabilities } from "@hangup/hangup";
 *
 * const { kernel, whyNot } = capabilities();
 * if (!kernel) console.warn(whyNot);
 * ```
 */
export function capabilities(): {
  runtime: string;
  kernel: boolean;
  whyNot?: string;
  degraded?: { feature: string; why: string }[];
} {
  const { whyNot } = kernelDetector();
  const degraded = degradations();
  return {
    runtime: currentRuntime().name,
    ...whyNot === undefined ? { kernel: true } : { kernel: false, whyNot },
    ...degraded.length > 0 && { degraded },
  };
}
