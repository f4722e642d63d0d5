import { systemError } from "./close_info.ts";
import { Deadline } from "./deadline.ts";
import type { Settings } from "./settings.ts";
import { followSignal } from "./shared_signal.ts";
import type { Transport } from "./transport.ts";

/**
 * Runs one attempt to connect, within `peerTimeout` and until `signal` aborts. The attempt is
 * asked to give up through its own signal, but is not trusted to: some runtimes cannot.
 */
export function dial(
  attempt: (signal: AbortSignal) => Promise<Transport>,
  { signal, peerTimeout }: Settings,
): Promise<Transport> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abandoned = new AbortController();
    const stopWaiting = (): void => {
      deadline.cancel();
      unfollow?.();
    };
    const fail = (error: unknown): void => {
      stopWaiting();
      reject(error);
      abandoned.abort();
    };
    const deadline = Deadline.after(
      peerTimeout,
      () => fail(systemError("ETIMEDOUT", `no answer within "peerTimeout", ${peerTimeout} ms`)),
    );
    const unfollow = signal && followSignal(signal, () => fail(signal.reason));
    attempt(abandoned.signal).then((transport) => {
      stopWaiting();
      if (abandoned.signal.aborted) transport.release(undefined);
      else resolve(transport);
    }, fail);
  });
}
