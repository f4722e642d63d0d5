export const DONE: Promise<void> = /* @__PURE__ */ Promise.resolve();

export function ignore(): void {}

/** Marks a promise as handled: whoever awaits it still sees a rejection, but nobody has to. */
export function quiet<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

let lastResolve: (value: never) => void = ignore;
let lastReject: (reason: unknown) => void = ignore;

/** One executor for all, since a closure for each would double what a read allocates. */
function keepSettlers(resolve: typeof lastResolve, reject: typeof lastReject): void {
  lastResolve = resolve;
  lastReject = reject;
}

/** A promise that is settled from outside, and whose rejection is never unhandled. */
export class Deferred<T> {
  readonly promise: Promise<T> = new Promise(keepSettlers);
  readonly resolve = lastResolve as (value: T) => void;
  readonly #reject = lastReject;

  constructor() {
    lastResolve = lastReject = ignore;
  }

  reject(reason: unknown): void {
    quiet(this.promise);
    this.#reject(reason);
  }
}

/** Calls application code, and passes what it throws or rejects with to `onError`. */
export function callSafely<T>(
  callback: (argument: T) => unknown,
  argument: T,
  onError: (error: unknown) => void,
): void {
  try {
    const result = callback(argument);
    if (isThenable(result)) result.then(undefined, onError);
  } catch (error) {
    onError(error);
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";
}
