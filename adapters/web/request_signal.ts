/** Links a request to its watch, and makes `request.signal` read as the watch's signal. */

import type { WatchRecord } from "../../core/watch/watch_record.ts";

/** Shared with other copies of Hangup, so that a request has one watch. The number is the shape's. */
const WATCH = Symbol.for("hangup.watch.2");

interface Linked {
  [WATCH]?: WatchRecord;
}

const SIGNAL: PropertyDescriptor = {
  configurable: true,
  get(this: Linked): AbortSignal {
    return this[WATCH]!.signal;
  },
};

/** The watch that `watchHandler` has made for a request, if it has. */
export function watchOf(request: object): WatchRecord | undefined {
  return (request as Linked)[WATCH];
}

/** The signal that the host gives the request, behind the watch's. */
export function hostSignalOf(request: Request): AbortSignal {
  return Reflect.get(Object.getPrototypeOf(request), "signal", request);
}

/** `key` names the getter to replace. A request that refuses the link keeps its own signal. */
export function linkWatch(request: Request, watch: WatchRecord, key: PropertyKey): void {
  try {
    (request as Linked)[WATCH] = watch;
    Object.defineProperty(request, key, SIGNAL);
  } catch {
    // It is frozen, or a Proxy that takes no property.
  }
}
