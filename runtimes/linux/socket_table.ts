import { isMainThread } from "../../adapters/node/builtins.ts";
import type {
  ProcessSocket,
  SocketOptions,
  SocketTable,
  SocketTableListener,
  TcpCounters,
  TcpSample,
} from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import { openDescriptors } from "./descriptor_table.ts";
import type { SocketPin } from "./socket_pin.ts";
import type { Syscalls } from "./syscalls.ts";

/** How many descriptors a sweep looks at between its pauses. */
const STEP = 32;

/** Tells sockets apart by their cookies, so a sweep costs one system call for each descriptor. */
export class LinuxSocketTable implements SocketTable {
  readonly #sys: Syscalls;
  readonly #pin: SocketPin;
  readonly #listener: SocketTableListener;
  readonly #sockets = new Map<number, SweptSocket>();
  /** A Worker can be terminated with no chance to close the pin's descriptors. */
  readonly #retainsPin = isMainThread();
  /** By descriptor, as of the last sweep. */
  readonly #wasSocket: boolean[] = [];
  #sweeps = 0;

  constructor(sys: Syscalls, pin: SocketPin, listener: SocketTableListener) {
    this.#sys = sys;
    this.#pin = pin;
    this.#listener = listener;
    if (this.#retainsPin) pin.retain();
  }

  *sweep(): Iterator<void> {
    const sweep = ++this.#sweeps;
    let steps = 0;
    for (const batch of openDescriptors(this.#sys, this.#wasSocket)) {
      yield;
      for (const fd of batch) if (this.#visit(fd) || ++steps % STEP === 0) yield;
    }
    for (const socket of this.#sockets.values()) {
      if (++steps % (4 * STEP) === 0) yield;
      if (socket.seenIn === sweep) continue;
      this.#sockets.delete(socket.id);
      this.#listener.closed(socket);
    }
  }

  close(): void {
    if (this.#retainsPin) this.#pin.release();
  }

  /** Returns whether it found a new connection. */
  #visit(fd: number): boolean {
    const cookie = this.#sys.cookie(fd);
    this.#wasSocket[fd] = cookie !== undefined;
    if (cookie === undefined) return false;
    const known = this.#sockets.get(cookie);
    if (known !== undefined) {
      if (known.seenIn !== this.#sweeps) known.descriptor = fd;
      known.seenIn = this.#sweeps;
      return false;
    }
    const ends = this.#connectionAt(fd);
    if (ends === undefined || this.#sys.cookie(fd) !== cookie) return false;
    const socket = new SweptSocket(this.#sys, this.#pin, fd, cookie, ends, this.#sweeps);
    this.#sockets.set(cookie, socket);
    this.#listener.opened(socket);
    return true;
  }

  /** `undefined` for UDP and Unix sockets, listeners, and what has not connected yet. */
  #connectionAt(fd: number): SocketEnds | undefined {
    const state = this.#sys.counters(fd)?.state ?? "CLOSE";
    const connected = state !== "CLOSE" && state !== "LISTEN" && state !== "SYN_SENT";
    return connected ? this.#sys.ends(fd) : undefined;
  }
}

class SweptSocket implements ProcessSocket {
  readonly id: number;
  readonly ends: SocketEnds;
  descriptor: number;
  seenIn: number;
  readonly #sys: Syscalls;
  readonly #pin: SocketPin;

  constructor(
    sys: Syscalls,
    pin: SocketPin,
    fd: number,
    id: number,
    ends: SocketEnds,
    sweep: number,
  ) {
    this.#sys = sys;
    this.#pin = pin;
    this.descriptor = fd;
    this.id = id;
    this.ends = ends;
    this.seenIn = sweep;
  }

  /**
   * Asks first and checks after, so that trouble on another socket is never passed on. An answer
   * that shows none can lead to no verdict, and is not worth the check.
   */
  counters(): TcpCounters | undefined {
    const tcp = this.#sys.counters(this.descriptor);
    if (tcp?.state === "ESTABLISHED" && tcp.probes + tcp.segmentsInFlight === 0) return tcp;
    return this.#sys.cookie(this.descriptor) === this.id ? tcp : undefined;
  }

  /** Pinned, because the queues are read by `ioctl`, which means something else to a device. */
  sample(): TcpSample | undefined {
    return this.#pin.with(this.descriptor, this.id, (fd) => this.#sys.sample(fd));
  }

  withOptions<T>(use: (options: SocketOptions) => T): T | undefined {
    return this.#pin.with(this.descriptor, this.id, (fd) => use(this.#sys.optionsOf(fd)));
  }

  reset(): void {
    this.#pin.with(this.descriptor, this.id, (fd) => this.#sys.reset(fd));
  }
}
