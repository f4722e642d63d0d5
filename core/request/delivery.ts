import { Backoff } from "../base/backoff.ts";
import type { KernelSocket, SocketDuplicate, TcpSample } from "../detect/kernel.ts";

/** The kernel counts a FIN as a byte of output. */
const FIN_BYTES = 1;

/**
 * Judges from its socket whether a response got out, for a server that does not say.
 *
 * A server closes the socket both when the client resets and after a last response. A duplicate of
 * the descriptor keeps the socket's state readable until the verdict, which tells those apart.
 */
export class Delivery {
  readonly #socket: KernelSocket;
  readonly #duplicate: SocketDuplicate | undefined;
  #poll: Backoff | undefined;

  constructor(socket: KernelSocket) {
    this.#socket = socket;
    this.#duplicate = socket.duplicate();
  }

  /**
   * For when the server is done with the response. Without proof of a cut, there was none.
   * `leastBytes` is a size that the handler's response is sure to reach on the wire.
   */
  wasCut(leastBytes: number): boolean {
    const sample = this.#duplicate?.sample();
    if (sample === undefined || this.#socket.condition() !== undefined) return false;
    const unsent = sample.unsentBytes > FIN_BYTES;
    const short = bytesWritten(sample) < leastBytes;
    // No one sign is proof. Some proxies reset after a whole response, a client may send FIN and
    // read on, and middleware may have put a shorter body in the handler's place.
    if (sample.state === "CLOSE") return unsent || short;
    return unsent && short && (sample.state === "CLOSE_WAIT" || sample.state === "LAST_ACK");
  }

  /** All that the socket has been given, for any response. */
  bytesWritten(): number | undefined {
    const sample = this.#socket.sample() ?? this.#duplicate?.sample();
    return sample && bytesWritten(sample);
  }

  /** Whether the client can have all of a body that the server had in memory. */
  isDrained(leastBytes: number): boolean {
    const sample = this.#socket.sample() ?? this.#duplicate?.sample();
    return sample?.unsentBytes === 0 && bytesWritten(sample) >= leastBytes;
  }

  /**
   * For a body in memory: calls back when the server has closed the socket, or has left it empty
   * between two looks. One look is not enough, since the server may be about to refill it.
   */
  whenIdle(callback: () => void): void {
    let written: number | undefined;
    this.#poll = new Backoff(() => {
      const sample = this.#socket.sample();
      const before = written;
      written = sample?.unsentBytes === 0 ? bytesWritten(sample) : undefined;
      if (sample === undefined || (written !== undefined && written === before)) callback();
      else this.#poll!.again();
    }).again();
  }

  stop(): void {
    this.#poll?.cancel();
    this.#duplicate?.close();
  }
}

function bytesWritten(sample: TcpSample): number {
  return sample.bytesAcked + sample.unackedBytes;
}
