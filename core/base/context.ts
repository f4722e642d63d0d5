/** The application's async context, such as an `AsyncLocalStorage` store. The runtime supplies it. */

export interface Context {
  runInAsyncScope(callback: () => void): void;
}

let capture: (() => Context) | undefined;
let root: Context | undefined;

/** To be called as Hangup loads, when no request's context is current. */
export function useContexts(captureCurrent: (() => Context) | undefined): void {
  capture = captureCurrent;
  root = capture?.();
}

export function currentContext(): Context | undefined {
  return capture?.();
}

/** Without a `context`, runs `callback` outside every request's. */
export function runInContext(context: Context | undefined, callback: () => void): void {
  context ??= root;
  if (context === undefined) callback();
  else context.runInAsyncScope(callback);
}
