/** The functions that are given to `onClose`. */

import { requireFunction } from "../base/arguments.ts";
import { type Context, runInContext } from "../base/context.ts";
import { callSafely } from "../base/promises.ts";
import type { CloseInfo } from "./close_info.ts";

export type CloseListener = (info: CloseInfo) => void;

export interface Subscription {
  /** `undefined` once it has been removed. */
  listener: CloseListener | undefined;
  readonly context: Context | undefined;
}

export function subscription(listener: CloseListener, context: Context | undefined): Subscription {
  requireFunction("add a close listener", "listener", listener);
  return { listener, context };
}

export function tell({ listener, context }: Subscription, info: CloseInfo): void {
  if (listener) runInContext(context, () => callSafely(listener, info, logListenerError));
}

function logListenerError(error: unknown): void {
  console.error("Hangup: a close listener failed:", error);
}
