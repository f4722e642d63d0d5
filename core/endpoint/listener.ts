import type { Address } from "../peer/peer.ts";

/** Accepts connections until it is closed. */
export interface Listener extends AsyncDisposable {
  /** Where it listens, with the real port if 0 was asked for. */
  readonly address: Address;
  /** How many of the connections given to the handler still hold their socket. */
  readonly connections: number;
  /** Aborts when {@linkcode Listener.close} is called, so that handlers can wrap up. */
  readonly closing: AbortSignal;
  /**
   * Stops accepting, waits up to `timeout` ms (default 10 000) for open connections, and aborts
   * the rest. Resolves with how many those were. A second call can shorten the wait.
   */
  close(options?: { timeout?: number | undefined }): Promise<{ forced: number }>;
}
