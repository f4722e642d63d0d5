import { now, refProcess, Timer } from "../../base/clock.ts";
import type { KernelSocket, SocketDuplicate } from "../../detect/kernel.ts";
import type { Settings } from "../../peer/settings.ts";

const BUSY_POLL = 1;
const QUIET_POLL = 20;

/**
 * The staged close, for a server that closes its sockets natively. Closing under an upload sends RST,
 * which can destroy the refusal before the client reads it. A second descriptor keeps the socket
 * open, and what still arrives is discarded through that.
 */
export class RefusalDrain {
  readonly #socket: KernelSocket;
  readonly #duplicate: SocketDuplicate;
  readonly #lingerTimeout: number;
  readonly #giveUpAt: number;
  readonly #timer = new Timer(() => this.#step());
  #activeAt = now();
  #traffic = -1;
  #closed = false;

  /** To be called before the server has the response. Does nothing where it cannot be done. */
  static begin(socket: KernelSocket | undefined, settings: Settings): void {
    const duplicate = socket?.duplicate();
    if (duplicate !== undefined) new RefusalDrain(socket!, duplicate, settings).#timer.after(0);
  }

  private constructor(socket: KernelSocket, duplicate: SocketDuplicate, settings: Settings) {
    this.#socket = socket;
    this.#duplicate = duplicate;
    this.#lingerTimeout = settings.lingerTimeout;
    this.#giveUpAt = now() + settings.closeTimeout;
  }

  #step(): void {
    const time = now();
    if (!this.#closed && this.#socket.condition() === undefined) {
      this.#closed = true;
      refProcess(true);
      this.#duplicate.sendFin();
    }
    if (this.#closed) this.#duplicate.discardInput();
    const sample = this.#duplicate.sample();
    const traffic = sample === undefined ? -1 : sample.bytesReceived + sample.bytesAcked;
    const active = traffic !== this.#traffic;
    if (active) [this.#traffic, this.#activeAt] = [traffic, time];
    const over = sample === undefined || (sample.state === "CLOSE" && sample.unreadBytes === 0);
    if (!over && time < Math.min(this.#giveUpAt, this.#activeAt + this.#lingerTimeout)) {
      return this.#timer.after(active ? BUSY_POLL : QUIET_POLL);
    }
    this.#duplicate.close();
    if (this.#closed) refProcess(false);
  }
}
