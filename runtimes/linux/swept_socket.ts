import type {
  ProcessSocket,
  SocketOption,
  SocketOptions,
  TcpCounters,
  TcpSample,
} from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import type { SocketPin } from "./socket_pin.ts";
import type { Syscalls } from "./calls/syscalls.ts";

export interface SweptSocketHost {
  readonly sys: Syscalls;
  readonly pin: SocketPin;
  /** `false` in a Worker, which can be terminated while it holds a descriptor. */
  readonly holdsDescriptors: boolean;
  /** The socket's number has been found to be closed, or another's. */
  moved(socket: SweptSocket): void;
}

/** The options that would harm a live socket. Zero is their default. */
const ENDING_OPTIONS: readonly SocketOption[] = ["leastTtl", "userTimeout"];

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
    const tcp = this.#host.sys.counters(this.descriptor, this.id);
    const before = this.#traffic;
    this.#traffic = tcp === undefined ? -1 : tcp.bytesAcked + tcp.bytesReceived;
    // A monitor asks no more of a socket that has failed.
    if (tcp?.state === "CLOSE") this.monitored = false;
    const calm = tcp?.state === "ESTABLISHED" && tcp.probes + tcp.segmentsInFlight === 0;
    return (calm && this.#traffic === before) || this.#isCurrent() ? tcp : undefined;
  }

  /** Checked first too, because the queues are read by `ioctl`, which a device may take otherwise. */
  sample(): TcpSample | undefined {
    const sample = this.#direct((fd) => this.#host.sys.sample(fd, this.id));
    return sample && this.#isCurrent() ? sample : undefined;
  }

  hasRoute(): boolean {
    return this.#host.sys.hasRoute(this.descriptor);
  }

  withOptions<T>(use: (options: SocketOptions) => T): T | undefined {
    const unpinned = (): T | undefined => this.#direct((fd) => use(this.#guardedOptions(fd)));
    if (!this.#host.holdsDescriptors) return unpinned();
    return this.#pinned((fd) => use(this.#host.sys.optionsOf(fd)), unpinned);
  }

  /** A reset cannot be undone, so on another thread's socket even a Worker uses the pin, briefly. */
  reset(ownThread: boolean): void {
    const reset = (fd: number): void => this.#host.sys.reset(fd, this.id);
    if (ownThread) this.#direct(reset);
    else this.#pinned(reset, () => this.#direct(reset));
  }

  /**
   * Without a pin, the number can pass to another socket between the check and the call. So it is
   * checked again afterwards, and an option that could harm that socket is taken off.
   */
  #guardedOptions(fd: number): SocketOptions {
    const { get, set } = this.#host.sys.optionsOf(fd);
    return {
      get,
      set: (name, value) => {
        if (!this.#isCurrent()) return;
        set(name, value);
        if (ENDING_OPTIONS.includes(name) && !this.#isCurrent()) set(name, 0);
      },
    };
  }

  #direct<T>(use: (fd: number) => T): T | undefined {
    return this.#isCurrent() ? use(this.descriptor) : undefined;
  }

  #pinned<T>(use: (fd: number) => T, otherwise: () => T | undefined): T | undefined {
    const result = this.#host.pin.with(this.descriptor, this.id, use, otherwise);
    if (result === undefined) this.#isCurrent();
    return result;
  }

  #isCurrent(): boolean {
    if (this.#host.sys.is(this.descriptor, this.id)) return true;
    this.monitored = false;
    this.#host.moved(this);
    return false;
  }
}
