/** The application's async context, such as an `AsyncLocalStorage` store. The runtime supplies it. */
export interface Context {
  runInAsyncScope(callback: () => void): void;
}

type Capture = (() => Context) | undefined;

let capture: Capture;
let root: Context | undefined;
let finishLoading: (() => void) | undefined;
let rootPending: Promise<void> | undefined;

/**
 * To be called as Hangup loads, when no request's context is current. That context is kept as the
 * root. With `lazily`, a promise keeps it until `load` is needed, which is for a runtime on which
 * loading is slow and every promise carries its context.
 */
export function useContexts(load: () => Capture, lazily: boolean): void {
  const takeRoot = (): void => {
    root = capture?.();
    rootPending = undefined;
  };
  if (!lazily) return (capture = load(), takeRoot());
  rootPending = new Promise<void>((resolve) => {
    finishLoading = () => {
      finishLoading = undefined;
      capture = load();
      resolve();
    };
  }).then(takeRoot);
}

/** Resolves a microtask after the first use, if the root is not known yet. */
export function pendingRoot(): Promise<void> | undefined {
  finishLoading?.();
  return rootPending;
}

export function currentContext(): Context | undefined {
  finishLoading?.();
  return capture?.();
}

/** Without a `context`, runs `callback` outside every request's. */
export function runInContext(context: Context | undefined, callback: () => void): void {
  context ??= root;
  if (context === undefined) callback();
  else context.runInAsyncScope(callback);
}
