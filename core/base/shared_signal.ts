const followers = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `callback` when `signal` aborts, and returns a function that cancels that.
 *
 * One long-lived signal often serves every connection of a server. Runtimes search their listener
 * lists linearly and warn when those grow long, so a signal gets one listener from here.
 */
export function followSignal(signal: AbortSignal, callback: () => void): () => void {
  let callbacks = followers.get(signal);
  if (callbacks === undefined) {
    followers.set(signal, callbacks = new Set());
    signal.addEventListener("abort", notify);
  }
  callbacks.add(callback);
  return () => {
    if (!callbacks.delete(callback) || callbacks.size > 0) return;
    followers.delete(signal);
    signal.removeEventListener("abort", notify);
  };
}

function notify(this: AbortSignal): void {
  for (const callback of followers.get(this) ?? []) callback();
}
