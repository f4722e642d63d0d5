import { useContexts } from "../../core/base/context.ts";
import { builtin, hasBuiltins } from "./builtins.ts";

/** Nothing tells an async hook when a context is dropped, and tracking that would be costly. */
const UNTRACKED = { requireManualDestroy: true };

/** Gives core the contexts of `AsyncLocalStorage`, which all three runtimes have. */
export function useAsyncResources(): void {
  if (!hasBuiltins()) return;
  try {
    const { AsyncResource } = builtin("node:async_hooks");
    useContexts(() => new AsyncResource("Hangup", UNTRACKED));
  } catch {
    // An unknown runtime, which lacks the module or allows no context outside a request.
    useContexts(() => ({ runInAsyncScope: (callback) => callback() }));
  }
}
