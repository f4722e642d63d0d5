import { currentProcess, isMainThread } from "../../adapters/node/builtins.ts";
import type {
  KernelSocket,
  SocketCondition,
  SocketDuplicate,
  SocketName,
  SocketOptions,
  TcpCounters,
  TcpSample,
} from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import * as abi from "./calls/abi.ts";
import type { Poller, Ticket } from "./poller.ts";
import type { Syscalls } from "./calls/syscalls.ts";
import { NO_MEMBERS, withMember, withoutMember } from "../../core/base/lists.ts";

export interface Host {
  readonly sys: Syscalls;
  readonly poller: Poller;
}

/** The sockets whose back-off is capped, each with the limit that it had before. */
const capped = new Map<BorrowedSocket, number>();

function removeAllCaps(): void {
  for (const socket of capped.keys()) socket.capBackOff(undefined);
}

/**
 * A socket that a runtime owns, with one registration for all who refer to it. The runtime may
 * close it at any time, so its id is checked at every use of its descriptor. It is kept between
 * requests, and holds no descriptor of its own.
 */
export class BorrowedSocket {
  readonly fd: number;
  readonly id: number;
  readonly #host: Host;
  references = 0;
  /** Whether it has been referred to lately. */
  used = true;
  /** The addresses by which a search last found it. */
  name: SocketName | undefined;
  /** The last search that found its descriptor to be still its own. */
  checkedIn = 0;
  #listeners: readonly SocketReference[] = NO_MEMBERS;
  /** `null` until it is asked for. */
  #remotePort: number | undefined | null;
  #ticket: Ticket | undefined;
  #hearsInput = false;
  /** Whether the poller has reported anything under the present ticket. */
  #stirred = false;

  constructor(host: Host, fd: number, id: number, remotePort: number | undefined) {
    this.#remotePort = remotePort ?? null;
    this.fd = fd;
    this.id = id;
    this.#host = host;
  }

  /** `undefined` for a Unix socket. */
  get remotePort(): number | undefined {
    if (this.#remotePort === null) this.#remotePort = this.ask((sys, fd) => sys.remotePort(fd));
    return this.#remotePort;
  }

  reference(): KernelSocket {
    this.references++;
    this.used = true;
    return new SocketReference(this);
  }

  release(): void {
    this.references--;
  }

  /** Its descriptor has been found to be closed, or another socket's. */
  retire(): void {
    this.#ticket?.remove();
    this.#ticket = undefined;
  }

  isCurrent(): boolean {
    return this.#host.sys.is(this.fd, this.id);
  }

  /** Asks first and checks after, so that an answer about another socket is never passed on. */
  ask<T>(question: (sys: Syscalls, fd: number) => T): T | undefined {
    const answer = question(this.#host.sys, this.fd);
    return this.isCurrent() ? answer : undefined;
  }

  /** News that all is well is not checked, since it can lead to no verdict. */
  seemsOpen(): boolean {
    return this.#host.sys.condition(this.fd) === "open";
  }

  /** Checks first, so that no other socket is changed. Only this thread can close this one. */
  change<T>(command: (sys: Syscalls, fd: number) => T): T | undefined {
    const usable = this.remotePort !== undefined && this.isCurrent();
    return usable ? command(this.#host.sys, this.fd) : undefined;
  }

  /** If anything has happened already it registers anew, so that this listener hears of it too. */
  listen(reference: SocketReference, input: boolean, callback: () => void): void {
    const reusable = this.#ticket !== undefined && !this.#stirred && (this.#hearsInput || !input);
    if (!reusable && !this.isCurrent()) return;
    reference.callback = callback;
    this.#listeners = withMember(this.#listeners, reference);
    if (reusable) return this.#ticket!.want(true);
    this.#ticket?.remove();
    this.#stirred = false;
    this.#ticket = this.#host.poller.add(this.fd, this.#hearsInput ||= input, () => {
      this.#stirred = true;
      for (const listener of this.#listeners) listener.callback?.();
    });
  }

  unlisten(reference: SocketReference): void {
    if (reference.callback === undefined) return;
    reference.callback = undefined;
    this.#listeners = withoutMember(this.#listeners, reference);
    if (this.#listeners.length === 0) this.#ticket?.want(false);
  }

  /** `TCP_RTO_MAX_MS` came with Linux 6.15. A Worker is not told when the process exits. */
  capBackOff(ms: number | undefined): boolean {
    const limit = capped.get(this) ??
      this.change((sys, fd) => sys.option(fd, abi.SOL_TCP, abi.TCP_RTO_MAX_MS));
    if (limit === undefined || !isMainThread()) return false;
    if (ms === undefined) capped.delete(this);
    else capped.set(this, limit);
    currentProcess().off("exit", removeAllCaps);
    if (capped.size > 0) currentProcess().on("exit", removeAllCaps);
    const value = Math.min(ms ?? limit, limit);
    return !!this.change((sys, fd) => sys.setOption(fd, abi.SOL_TCP, abi.TCP_RTO_MAX_MS, value));
  }

  /** A Worker can be terminated without a chance to close it, which would leave the peer hanging. */
  duplicate(): SocketDuplicate | undefined {
    const { sys } = this.#host;
    let fd = isMainThread() ? this.change((sys, fd) => sys.duplicate(fd)) : undefined;
    return fd === undefined ? undefined : {
      unackedBytes: () => fd === undefined ? undefined : sys.unackedBytes(fd),
      sample: () => fd === undefined ? undefined : sys.sample(fd, this.id),
      sendFin: () => void (fd !== undefined && sys.libc.shutdown(fd, abi.SHUT_WR)),
      discardInput: () => void (fd !== undefined && sys.discardInput(fd)),
      close() {
        if (fd !== undefined) sys.closeDuplicate(fd);
        fd = undefined;
      },
    };
  }
}

class SocketReference implements KernelSocket {
  readonly #socket: BorrowedSocket;
  callback: (() => void) | undefined;
  #released = false;

  constructor(socket: BorrowedSocket) {
    this.#socket = socket;
  }

  get id(): number {
    return this.#socket.id;
  }

  get shared(): boolean {
    return this.#socket.references > (this.#released ? 0 : 1);
  }

  ends(): SocketEnds | undefined {
    return this.#socket.ask((sys, fd) => sys.ends(fd));
  }

  condition(): SocketCondition | undefined {
    return this.#socket.ask((sys, fd) => sys.condition(fd));
  }

  seemsOpen(): boolean {
    return this.#socket.seemsOpen();
  }

  counters(): TcpCounters | undefined {
    return this.#socket.ask((sys, fd) => sys.counters(fd, this.id));
  }

  sample(): TcpSample | undefined {
    return this.#socket.ask((sys, fd) => sys.sample(fd, this.id));
  }

  hasRoute(): boolean {
    return this.#socket.ask((sys, fd) => sys.hasRoute(fd)) ?? true;
  }

  unackedBytes(): number | undefined {
    return this.#socket.ask((sys, fd) => sys.unackedBytes(fd));
  }

  lastInput(bytes: number): string | undefined {
    return this.#socket.change((sys, fd) => sys.lastInput(fd, bytes));
  }

  receiveBuffer(): { used: number; size: number } | undefined {
    return this.#socket.ask((sys, fd) => sys.receiveBuffer(fd));
  }

  withOptions<T>(use: (options: SocketOptions) => T): T | undefined {
    return this.#socket.change((sys, fd) => use(sys.optionsOf(fd)));
  }

  capBackOff(ms: number | undefined): boolean {
    return this.#socket.capBackOff(ms);
  }

  duplicate(): SocketDuplicate | undefined {
    return this.#socket.duplicate();
  }

  reset(): void {
    this.#socket.change((sys, fd) => sys.reset(fd, this.id));
  }

  listen(input: boolean, callback: () => void): void {
    this.#socket.listen(this, input, callback);
  }

  unlisten(): void {
    this.#socket.unlisten(this);
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.unlisten();
    this.#socket.release();
  }
}
