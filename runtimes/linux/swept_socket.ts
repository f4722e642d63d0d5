import type {
  ProcessSocket,
  SocketOptions,
  TcpCounters,
  TcpSample,
} from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import type { SocketPin } from "./socket_pin.ts";
import type { Syscalls } from "./syscalls.ts";

export interface SweptSocketHost {
  readonly sys: Syscalls;
  readonly pin: SocketPin;
  /** The socket's number has been found to be closed, or another's. */
  moved(socket: SweptSocket): void;
}

/** A connection that a sweep has found, which any thread may close at any time. */
export class SweptSocket implements ProcessSocket {
  readonly id: number;
  readonly ends: SocketEnds;
  descriptor: number;
  seenIn: number;
  monitored = false;
  readonly #host: SweptSocketHost;
  #traffic = -1;

  constructor(host: SweptSocketHost, fd: number, id: number, ends: SocketEnds, sweep: number) {
    this.#host = host;
    this.descriptor = fd;
    this.id = id;
    this.ends = ends;
    this.seenIn = sweep;
  }

  /**
   * Asks first and checks after, so that trouble on another socket is never passed on. An answer
   * with no trouble and no new traffic can lead to no verdict, and is not worth the check.
   */
  counters(): TcpCounters | undefined {
    const tcp = this.#host.sys.counters(this.descriptor);
    const before = this.#traffic;
    this.#traffic = tcp === undefined ? -1 : tcp.bytesAcked + tcp.bytesReceived;
    // A monitor asks no more of a socket that has failed.
    if (tcp?.state === "CLOSE") this.monitored = false;
    const calm = tcp?.state === "ESTABLISHED" && tcp.probes + tcp.segmentsInFlight === 0;
    return (calm && this.#traffic === before) || this.#isCurrent() ? tcp : undefined;
  }

  /** Pinned, because the queues are read by `ioctl`, which means something else to a device. */
  sample(): TcpSample | undefined {
    return this.#pinned((fd) => this.#host.sys.sample(fd));
  }

  withOptions<T>(use: (options: SocketOptions) => T): T | undefined {
    return this.#pinned((fd) => use(this.#host.sys.optionsOf(fd)));
  }

  reset(): void {
    this.#pinned((fd) => this.#host.sys.reset(fd));
  }

  #pinned<T>(use: (fd: number) => T): T | undefined {
    const result = this.#host.pin.with(this.descriptor, this.id, use);
    if (result === undefined) this.#isCurrent();
    return result;
  }

  #isCurrent(): boolean {
    if (this.#host.sys.cookie(this.descriptor) === this.id) return true;
    this.monitored = false;
    this.#host.moved(this);
    return false;
  }
}
