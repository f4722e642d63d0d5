import { hasMethods, wrongType } from "../base/arguments.ts";
import type { Address, Peer } from "../peer/peer.ts";

/**
 * Owns a socket: reads it, writes it, knows when its peer has left, and closes it without loss.
 *
 * @example
 * ```ts
 * import { connect } from "@hangup/hangup";
 *
 * await using connection = await connect({ port: 7000 });
 * await connection.write("hello\n");
 * await connection.closeWrite();
 * for await (const chunk of connection) console.log(chunk.length);
 * ```
 */
export interface Connection extends Peer, AsyncIterable<Uint8Array>, AsyncDisposable {
  /**
   * Gives the next bytes, or `null` at the end. If the input was cut short, gives what had arrived
   * and then rejects with a `HangupError`. A read that `signal` aborts takes no byte.
   */
  read(options?: { signal?: AbortSignal | undefined }): Promise<Uint8Array | null>;
  /**
   * Sends `data` whole and in order, and resolves when the system has taken it. Leave an array
   * unchanged until then.
   */
  write(data: Uint8Array | string): Promise<void>;
  /** The bytes that `write()` has accepted, and that the system has not taken yet. */
  readonly queuedBytes: number;
  /** The input as a web stream. Cancelling it leaves the connection open. */
  readonly readable: ReadableStream<Uint8Array>;
  /** The output as a web stream. Closing it sends FIN; aborting it aborts the connection. */
  readonly writable: WritableStream<Uint8Array>;
  /** Flushes, then sends FIN. Reading goes on. */
  closeWrite(): Promise<void>;
  /**
   * Flushes, sends FIN, discards input until the peer's FIN, and frees the socket. Never rejects.
   * `clean` says that the peer closed in order and that all output left this process. With the
   * kernel detector, it also says that the peer's machine acknowledged all output.
   */
  close(): Promise<{ clean: boolean }>;
  /** Sends RST and frees the socket, now. Output that has not been delivered is dropped. */
  abort(cause?: unknown): void;
  /** This end. Still readable after the close. */
  readonly localAddress: Address | undefined;
  /** The other end. Still readable after the close. */
  readonly remoteAddress: Address | undefined;
}

export function requireConnection(action: string, name: string, value: unknown): void {
  if (hasMethods(value, "read", "write", "closeWrite", "close", "abort", "onClose")) return;
  throw wrongType(action, name, "a Connection", value);
}
