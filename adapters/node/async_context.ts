import type { Context } from "../../core/base/context.ts";
import { builtin, ON_DENO } from "./builtins.ts";

/** Nothing tells an async hook when a context is dropped, and tracking that would be costly. */
const UNTRACKED = { requireManualDestroy: true };

/** Captures the contexts of `AsyncLocalStorage`. `undefined` on an unknown runtime that cannot. */
export function nodeContexts(): (() => Context) | undefined {
  try {
    const { AsyncResource } = builtin("node:async_hooks");
    new AsyncResource("Hangup", UNTRACKED);
    // Deno tracks it all the same, with a finaliser that costs more than the rest of a watch. A
    // resource that has been destroyed still runs callbacks in its context.
    if (ON_DENO) return () => new AsyncResource("Hangup").emitDestroy();
    return () => new AsyncResource("Hangup", UNTRACKED);
  } catch {
    return undefined;
  }
}
