import type { CloseInfo, Detector } from "../peer/close_info.ts";
import type { Address } from "../peer/peer.ts";
import type { MonitoredSocket } from "../detect/peer_monitor.ts";

/**
 * A byte stream, as an adapter presents it to a `Connection`. It translates and decides nothing:
 * in particular, the end of one direction never closes the other.
 *
 * Any method may report events before it returns. Events after `release()` are ignored.
 */
export interface Transport extends MonitoredSocket {
  readonly localAddress: Address | undefined;
  readonly remoteAddress: Address | undefined;
  /** Input that the runtime holds, between the kernel and us. */
  readonly unreadBytes?: number;
  /** Starts reading. */
  start(events: TransportEvents): void;
  pause(): void;
  resume(): void;
  /**
   * Sends all of `data`. Returns `true` if the system has taken it already; otherwise `written`
   * or `writeFailed` follows. One write or shutdown is under way at a time.
   */
  write(data: Uint8Array): boolean;
  /** Sends FIN, and is answered like `write`. */
  shutdown(): boolean;
  /** Frees the socket: with RST if there is a `cut`, as far as the runtime can. Called once. */
  release(cut: CloseInfo | undefined): void;
  /** Whether `release` needs the kernel detector's help to send RST. */
  readonly resetsByKernel: boolean;
  /** Whether the runtime closes the descriptor by itself once both FINs have passed. */
  readonly closesItself?: boolean;
  /** Whether the bytes on the wire are TLS records. */
  readonly encrypted?: boolean;
}

export interface TransportEvents {
  /** The chunk is not empty, and the transport does not touch it again. */
  received(chunk: Uint8Array): void;
  /** The input is over: at its end, or by `failure`. */
  inputEnded(failure?: CloseInfo): void;
  written(): void;
  /** The output is broken. What has arrived is still delivered, and then `inputEnded`. */
  writeFailed(failure: CloseInfo): void;
  /** The peer has finished, though its last bytes have not been read yet. */
  peerFinished(detectedBy: Detector): void;
}

/** What a zero-length write sends. */
export const NO_BYTES: Uint8Array = /* @__PURE__ */ new Uint8Array(0);

/** Addresses that the maker of a socket knows and the socket may not, such as a Unix path. */
export interface KnownEnds {
  readonly local?: Address | undefined;
  readonly remote?: Address | undefined;
}
