import { Timer } from "../base/clock.ts";
import { type CloseInfo, timedOut } from "../peer/close_info.ts";
import { IdleTimeout } from "./idle_timeout.ts";
import type { TcpSample } from "./kernel.ts";

const SAMPLES_PER_TIMEOUT = 8;

/** The output that waits in this process. */
export interface Backlog {
  readonly bytes: number;
  /** Changes whenever some has been passed on. `NaN` if that is not known. */
  readonly passed: number;
  /** Whether all that waits in the socket is this sender's. Not so on HTTP/2, nor before an answer. */
  readonly ownsSocket: boolean;
}

/**
 * Expires when output has been waiting for `timeout`, and the peer has taken none of it.
 *
 * The kernel's acknowledgements say that best. Its buffer takes megabytes for a peer that reads
 * nothing, and asks for more only when a third of that has gone. Where the kernel cannot be asked, or
 * flow control holds the output back above it, the runtime's own progress has to do.
 */
export class SendTimeout {
  readonly #backlog: () => Backlog;
  readonly #sample: () => TcpSample | undefined;
  readonly #period: number;
  readonly #stall: IdleTimeout;
  readonly #timer = new Timer(() => this.#look());
  #last: Backlog | undefined;
  #acknowledged: number | undefined;
  #waiting = false;

  constructor(
    timeout: number,
    backlog: () => Backlog,
    sample: () => TcpSample | undefined,
    expire: (info: CloseInfo) => void,
  ) {
    this.#backlog = backlog;
    this.#sample = sample;
    this.#period = timeout / SAMPLES_PER_TIMEOUT;
    this.#stall = new IdleTimeout(
      timeout,
      () => expire(timedOut("timer", timeout)),
      () => this.#last && this.#look(),
    );
    this.#stall.setReading(false);
    this.#timer.after(this.#period);
  }

  stop(): void {
    this.#timer.cancel();
    this.#stall.stop();
  }

  #look(): void {
    this.#timer.after(this.#period);
    const last = this.#last;
    const { bytes, passed, ownsSocket } = this.#last = this.#backlog();
    // Nothing has been written, so the kernel need not be asked.
    if (!this.#waiting && bytes === 0 && passed === last?.passed) return;

    const tcp = this.#sample();
    const acknowledged = tcp?.bytesAcked !== this.#acknowledged;
    this.#acknowledged = tcp?.bytesAcked;
    const byKernel = tcp !== undefined && ownsSocket;
    const moved = byKernel ? acknowledged : passed !== last?.passed || bytes < last.bytes ||
      // Behind a socket that is backed up and moving, every stream has to wait its turn.
      (acknowledged && !!tcp?.unsentBytes);
    this.#waiting = (byKernel ? tcp.unackedBytes : bytes) > 0;
    this.#stall.setReading(this.#waiting);
    if (moved) this.#stall.heard();
  }
}
