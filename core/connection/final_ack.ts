import { Backoff } from "../base/backoff.ts";
import type { SocketDuplicate } from "../detect/kernel.ts";
import type { PeerMonitor } from "../detect/peer_monitor.ts";
import type { Transport } from "./transport.ts";

/** What follows the last byte of output: the FIN, and under TLS a close_notify before it. */
const FIN_BYTES = 1;
const TLS_TRAILER_BYTES = 32;

/**
 * Finds out whether the peer's machine acknowledged all output. The peer's FIN does not say so: it
 * may have closed for good before that output was written.
 */
export class FinalAck {
  readonly #monitor: PeerMonitor;
  readonly #trailerBytes: number;
  #duplicate: SocketDuplicate | undefined;
  #poll: Backoff | undefined;

  /** To be made just before the FIN is sent. */
  constructor(transport: Transport, monitor: PeerMonitor) {
    this.#monitor = monitor;
    this.#trailerBytes = transport.encrypted ? TLS_TRAILER_BYTES : FIN_BYTES;
    if (!transport.closesItself || monitor.hasUnackedAtMost(0)) return;
    const socket = monitor.findNow();
    if (socket?.unackedBytes()) this.#duplicate = socket.duplicate();
  }

  /** The socket, even if the runtime has closed its own descriptor. */
  get socket(): Pick<SocketDuplicate, "sample" | "unackedBytes"> | undefined {
    return this.#duplicate ?? this.#monitor.socket;
  }

  /** Calls back with the answer, at once if it is known. Without the kernel it is `true`. */
  wait(callback: (acknowledged: boolean) => void): void {
    // A short connection is mostly acknowledged by now, and is then not worth identifying.
    if (!this.socket && this.#monitor.hasUnackedAtMost(this.#trailerBytes)) return callback(true);
    const searching = this.#monitor.armSoon() && this.socket === undefined;
    const pending = (this.socket?.unackedBytes() ?? 0) > this.#trailerBytes;
    // A Unix socket has no sample, and no acknowledgements.
    const sample = pending ? this.socket?.sample() : undefined;
    if (!searching && (sample?.unackedBytes ?? 0) <= this.#trailerBytes) callback(true);
    // A sample takes several system calls, and the last acknowledgement can arrive between them.
    else if (sample?.state === "CLOSE") {
      callback((this.socket?.unackedBytes() ?? Infinity) <= this.#trailerBytes);
    } else (this.#poll ??= new Backoff(() => this.wait(callback))).again();
  }

  stop(): void {
    this.#poll?.cancel();
    this.#duplicate?.close();
  }
}
