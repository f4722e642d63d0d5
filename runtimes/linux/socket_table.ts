import { isMainThread } from "../../adapters/node/builtins.ts";
import { Timer } from "../../core/base/clock.ts";
import type { SocketTable, SocketTableListener } from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import { openDescriptors } from "./descriptor_table.ts";
import type { SocketPin } from "./socket_pin.ts";
import { SweptSocket, type SweptSocketHost } from "./swept_socket.ts";
import type { Syscalls } from "./calls/syscalls.ts";

/** How many descriptors a sweep looks at between its pauses. */
const STEP = 32;
/** With more sockets than this, a sweep leaves those that are being monitored to their monitors. */
const LARGE_TABLE = 2000;

/** Tells sockets apart by their cookies, so a sweep costs at most a system call for a descriptor. */
export class LinuxSocketTable implements SocketTable, SweptSocketHost {
  readonly sys: Syscalls;
  readonly pin: SocketPin;
  readonly #listener: SocketTableListener;
  readonly #sockets = new Map<number, SweptSocket>();
  /** By descriptor, as of its last visit. */
  readonly #wasSocket: boolean[] = [];
  readonly #socketAt: (SweptSocket | undefined)[] = [];
  readonly holdsDescriptors = isMainThread();
  #sweeps = 0;
  #closed = false;

  constructor(sys: Syscalls, pin: SocketPin, listener: SocketTableListener) {
    this.sys = sys;
    this.pin = pin;
    this.#listener = listener;
    if (this.holdsDescriptors) pin.retain();
  }

  *sweep(): Iterator<void> {
    const sweep = ++this.#sweeps;
    const large = this.#sockets.size > LARGE_TABLE;
    let steps = 0;
    for (const batch of openDescriptors(this.sys, this.#wasSocket)) {
      yield;
      for (const fd of batch) {
        const socket = this.#socketAt[fd];
        if (large && socket?.monitored && socket.descriptor === fd) {
          socket.seenIn = sweep;
          continue;
        }
        const found = this.#visit(fd);
        if (found !== undefined || ++steps % STEP === 0) yield;
        if (found === undefined) continue;
        // In a step of its own, or the listener's maps and ours would be rehashed in one turn.
        this.#listener.opened(found);
        yield;
      }
    }
    for (const socket of this.#sockets.values()) {
      if (++steps % (4 * STEP) === 0) yield;
      if (socket.seenIn === sweep) continue;
      this.#sockets.delete(socket.id);
      this.#listener.closed(socket);
    }
  }

  get(id: number): SweptSocket | undefined {
    return this.#sockets.get(id);
  }

  moved({ descriptor }: SweptSocket): void {
    new Timer(() => {
      const found = this.#closed ? undefined : this.#visit(descriptor);
      if (found !== undefined) this.#listener.opened(found);
    }).after(0);
  }

  close(): void {
    this.#closed = true;
    if (this.holdsDescriptors) this.pin.release();
  }

  /** Returns the connection at `fd` if it is a new one. */
  #visit(fd: number): SweptSocket | undefined {
    const cookie = this.sys.cookie(fd);
    const id = cookie === undefined || this.#sockets.has(cookie) ? cookie : this.sys.identify(fd);
    const known = id === undefined ? undefined : this.#sockets.get(id);
    this.#wasSocket[fd] = cookie !== undefined;
    this.#socketAt[fd] = known;
    if (known !== undefined) {
      if (known.seenIn !== this.#sweeps) known.descriptor = fd;
      known.seenIn = this.#sweeps;
    }
    if (known !== undefined || id === undefined) return undefined;
    const ends = this.#connectionAt(fd);
    if (ends === undefined || !this.sys.is(fd, id)) return undefined;
    const socket = this.#socketAt[fd] = new SweptSocket(this, fd, id, ends, this.#sweeps);
    this.#sockets.set(id, socket);
    return socket;
  }

  /** `undefined` for UDP and Unix sockets, listeners, and what has not connected yet. */
  #connectionAt(fd: number): SocketEnds | undefined {
    const state = this.sys.counters(fd)?.state ?? "CLOSE";
    const connected = state !== "CLOSE" && state !== "LISTEN" && state !== "SYN_SENT";
    return connected ? this.sys.ends(fd) : undefined;
  }
}
