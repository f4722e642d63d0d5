import type { Address } from "../peer/peer.ts";

/** Accepts connections until it is closed. */
export interface Listener extends AsyncDisposable {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly address: Address;
  /** How many of the connections given to the handler still hold their socket. For `Deno.serve`
   * and `Bun.serve`, which show no connection, it is the number of requests in flight. */
  readonly connections: number;
  /** Aborts when {@linkcode Listener.close} is called, so that handlers can wrap up. */
  readonly closing: AbortSignal;
  /**
   * Takes in the peers that are waiting, stops accepting, waits up to `timeout` ms (default 10 000)
   * for open connections, and aborts the rest. Resolves with how many those were. A second call can
   * shorten the wait.
   *
   * For `drain` ms (default 0) before all that, it goes on accepting and answering, and every HTTP
   * answer says `Connection: close` or follows a GOAWAY. `closing` aborts at the start.
   */
  close(
    options?: { timeout?: number | undefined; drain?: number | undefined },
  ): Promise<{ forced: number }>;
}
