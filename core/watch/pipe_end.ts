import { Timer } from "../base/clock.ts";
import type { KernelLoader } from "../detect/kernel.ts";

const RECHECK = 100;

/**
 * Calls back once nobody can write to the pipe, socket or terminal at `descriptor` any more. That
 * never happens to a file. Returns a function that cancels the wait.
 */
export function whenWriterHasGone(
  descriptor: number,
  loadKernel: KernelLoader,
  callback: () => void,
): () => void {
  const timer: Timer = new Timer(() => {
    const kernel = loadKernel();
    if (kernel?.hasHungUp(descriptor)) callback();
    else if (kernel !== undefined) timer.after(RECHECK);
  });
  timer.after(RECHECK);
  return () => timer.cancel();
}
