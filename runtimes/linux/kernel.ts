import { isMainThread } from "../../adapters/node/builtins.ts";
import { now, Timer } from "../../core/base/clock.ts";
import type {
  Kernel,
  KernelSocket,
  SocketName,
  SocketTable,
  SocketTableListener,
} from "../../core/detect/kernel.ts";
import type { Address } from "../../core/peer/peer.ts";
import * as abi from "./calls/abi.ts";
import { acceptedOn, listeningOn, matches, search } from "./descriptor_search.ts";
import { EpollPoller } from "./epoll_poller.ts";
import { BorrowedSocket, type Host } from "./borrowed_socket.ts";
import type { Libc } from "./calls/libc.ts";
import type { Poller } from "./poller.ts";
import { SocketPin } from "./socket_pin.ts";
import { LinuxSocketTable } from "./socket_table.ts";
import { tryOnASocket, tryWithoutASocket } from "./trial.ts";
import { Syscalls } from "./calls/syscalls.ts";
import { WorkerPoller } from "./worker_poller.ts";

/** A search is followed by a rest this many times as long, so searching cannot take over. */
const REST_RATIO = 30;
const MAX_REST = 200;
/** Looking at one descriptor takes about as long as sending this much. */
const BYTES_PER_LOOK = 2048;

/** A socket's record waits between one and two of these periods for its next request. */
const KEPT_FOR = 5000;

type Found = (socket: KernelSocket | undefined) => void;

/** Makes the detector, after trying what it depends on. Throws, saying why, if it cannot work. */
export function linuxKernel(arch: string, loadLibc: (files: readonly string[]) => Libc): Kernel {
  const layout = abi.abiFor(arch);
  const sys = new Syscalls(loadLibc(layout.libcFiles), layout);
  if (isMainThread()) tryOnASocket(sys);
  else tryWithoutASocket(sys);
  const poller = isMainThread() ? new EpollPoller(sys.libc, layout) : new WorkerPoller(sys.libc);
  return new LinuxKernel(sys, poller);
}

/** Turns names into references to sockets, with one `BorrowedSocket` for each socket. */
class LinuxKernel implements Kernel, Host {
  readonly sys: Syscalls;
  readonly poller: Poller;
  readonly #borrowed = new Map<number, BorrowedSocket>();
  readonly #timer = new Timer(() => this.searchNow());
  readonly #byToken = new WeakMap<object, BorrowedSocket>();
  readonly #pruning = new Timer(() => this.#prune());
  #wanted: { name: SocketName; found: Found }[] = [];
  #restUntil = 0;
  #searches = 0;
  /** How many descriptors the last search met. */
  #searched = 0;
  #pin: SocketPin | undefined;

  constructor(sys: Syscalls, poller: Poller) {
    this.sys = sys;
    this.poller = poller;
  }

  openSocketTable(listener: SocketTableListener): SocketTable {
    return new LinuxSocketTable(this.sys, this.#pin ??= new SocketPin(this.sys), listener);
  }

  find(name: SocketName, found: Found): void {
    const { descriptor } = name;
    if (descriptor !== undefined) {
      return found(
        matches(this.sys, descriptor, name) ? this.#reference(descriptor, name) : undefined,
      );
    }
    if (name.remote === undefined) return found(undefined);
    if (this.#wanted.push({ name, found }) === 1) this.#timer.after(this.#restUntil - now());
  }

  acceptedOn(path: string): Map<number, boolean> {
    return acceptedOn(this.sys, path);
  }

  acceptQueue(address: Address): () => boolean {
    const listeners = listeningOn(this.sys, address);
    return () => listeners.some((fd) => this.sys.isReadable(fd));
  }

  hasHungUp(descriptor: number): boolean {
    return (this.sys.condition(descriptor) ?? "open") !== "open";
  }

  unackedBytes(descriptor: number): number {
    return this.sys.unackedBytes(descriptor);
  }

  searchNow(): void {
    const wanted = this.#wanted;
    if (wanted.length === 0) return;
    this.#wanted = [];
    this.#timer.cancel();
    const names = wanted.map(({ name }) => name);
    const start = now();
    const serial = ++this.#searches;
    const descriptors = this.#search(names);
    this.#restUntil = now() + Math.min((now() - start) * REST_RATIO, MAX_REST);
    // All are referenced before any callback runs, since one of those could close a socket.
    const sockets = descriptors.map((fd, i) =>
      fd === undefined ? undefined : this.#reference(fd, names[i]!, serial)
    );
    for (const [index, { found }] of wanted.entries()) found(sockets[index]);
  }

  searchIfWorthIt(bytes: number): void {
    if (now() >= this.#restUntil || bytes > this.#searched * BYTES_PER_LOOK) this.searchNow();
  }

  /** Only a socket that is in use is taken on trust, since any other may have closed long ago. */
  #search(names: SocketName[]): (number | undefined)[] {
    this.#searched = 0;
    const portOf = (fd: number): number | undefined => {
      this.#searched++;
      const known = this.#borrowed.get(fd);
      if (known?.references) return known.remotePort;
      if (!known?.isCurrent()) return this.sys.remotePort(fd);
      known.checkedIn = this.#searches;
      return known.remotePort;
    };
    const fits = (fd: number, name: SocketName): boolean =>
      wasFoundAs(this.#borrowed.get(fd), name) || matches(this.sys, fd, name);
    const descriptors = search(this.sys, names, portOf, fits);
    if (!descriptors.includes(undefined)) return descriptors;
    // A socket may be hidden behind a closed one that had its number and is still referred to.
    const stale = [...this.#borrowed.values()].filter((it) => it.references && !it.isCurrent());
    for (const socket of stale) this.#forget(socket);
    return stale.length === 0 ? descriptors : search(this.sys, names, portOf, fits);
  }

  #forget(socket: BorrowedSocket | undefined): void {
    socket?.retire();
    if (socket !== undefined) this.#borrowed.delete(socket.fd);
  }

  /** Drops the records that nobody has used for a while. */
  #prune(): void {
    for (const socket of this.#borrowed.values()) {
      if (socket.references === 0 && !socket.used) this.#forget(socket);
      socket.used = false;
    }
    if (this.#borrowed.size > 0) this.#pruning.after(KEPT_FOR);
  }

  #reference(fd: number, name: SocketName, search?: number): KernelSocket | undefined {
    const { remote, token } = name;
    let socket = this.#borrowed.get(fd);
    if (socket !== undefined && token && this.#byToken.get(token) === socket) {
      return socket.reference();
    }
    if (socket === undefined || (socket.checkedIn !== search && !socket.isCurrent())) {
      this.#forget(socket);
      // The search took this record's word, and it has turned out to be out of date.
      if (wasFoundAs(socket, name) && !matches(this.sys, fd, name)) return undefined;
      if (this.#pruning.slot < 0) this.#pruning.after(KEPT_FOR);
      const id = this.sys.identify(fd);
      if (id === undefined) return undefined;
      this.#borrowed.set(fd, socket = new BorrowedSocket(this, fd, id, remote?.port));
    }
    socket.name = name.descriptor === undefined ? name : undefined;
    if (token) this.#byToken.set(token, socket);
    return socket.reference();
  }
}

function wasFoundAs(socket: BorrowedSocket | undefined, { local, remote }: SocketName): boolean {
  const same = (a: SocketName["local"], b: SocketName["local"]): boolean =>
    a?.port === b?.port && a?.hostname === b?.hostname;
  return !!socket?.name && same(socket.name.remote, remote) && same(socket.name.local, local);
}
