import type { Context } from "../../core/base/context.ts";
import { builtin } from "./builtins.ts";

/** Nothing tells an async hook when a context is dropped, and tracking that would be costly. */
const UNTRACKED = { requireManualDestroy: true };

/** Captures the contexts of `AsyncLocalStorage`. `undefined` on an unknown runtime that cannot. */
export function nodeContexts(): (() => Context) | undefined {
  try {
    const { AsyncResource } = builtin("node:async_hooks");
    new AsyncResource("Hangup", UNTRACKED);
    return () => new AsyncResource("Hangup", UNTRACKED);
  } catch {
    return undefined;
  }
}
