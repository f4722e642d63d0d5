import type {
  KeepAlivePlan,
  KernelSocket,
  SocketCondition,
  SocketDuplicate,
  TcpSample,
} from "../../core/kernel.ts";
import { builtin } from "../../adapters/builtins.ts";
import * as abi from "./abi.ts";
import type { HangupPoller } from "./hangup_poller.ts";
import type { Syscalls } from "./syscalls.ts";

/** The options that a plan sets. Keepalive comes first, so that the idle time reschedules it. */
const TUNING: readonly (readonly [number, number, (plan: KeepAlivePlan) => number])[] = [
  [abi.SOL_SOCKET, abi.SO_KEEPALIVE, () => 1],
  [abi.SOL_TCP, abi.TCP_KEEPINTVL, (plan) => plan.interval],
  [abi.SOL_TCP, abi.TCP_KEEPCNT, (plan) => plan.count],
  [abi.SOL_TCP, abi.TCP_KEEPIDLE, (plan) => plan.idle],
  // Since Linux 6.15. Before that, probes of a zero window back off towards two minutes.
  [abi.SOL_TCP, abi.TCP_RTO_MAX_MS, (plan) => plan.backOffLimit * 1000],
];

export interface Host {
  readonly sys: Syscalls;
  readonly poller: HangupPoller;
  forget(socket: HeldSocket): void;
}

/**
 * A socket that a runtime owns, with one registration and one tuning for all who hold it. The
 * runtime may close it at any time, so its cookie is checked at every use of its descriptor.
 */
export class HeldSocket {
  readonly fd: number;
  readonly remotePort: number | undefined;
  readonly #host: Host;
  readonly #cookie: number;
  holds = 0;
  #listeners: Map<Hold, () => void> | undefined;
  #ticket = 0;
  #hearsFin = false;
  #plan: KeepAlivePlan | undefined;
  #original: (number | undefined)[] | undefined;
  #window = 0;

  constructor(host: Host, fd: number, cookie: number) {
    this.fd = fd;
    this.remotePort = host.sys.remotePort(fd);
    this.#host = host;
    this.#cookie = cookie;
  }

  hold(): KernelSocket {
    this.holds++;
    return new Hold(this);
  }

  isCurrent(): boolean {
    return this.#host.sys.cookie(this.fd) === this.#cookie;
  }

  /** Asks first and checks after, so that an answer about another socket is never passed on. */
  ask<T>(question: (sys: Syscalls, fd: number) => T): T | undefined {
    const answer = question(this.#host.sys, this.fd);
    return this.isCurrent() ? answer : undefined;
  }

  listen(hold: Hold, fin: boolean, callback: () => void): void {
    (this.#listeners ??= new Map()).set(hold, callback);
    if ((this.#ticket !== 0 && (this.#hearsFin || !fin)) || !this.isCurrent()) return;
    this.#hearsFin = fin;
    this.#unregister();
    this.#ticket = this.#host.poller.add(this.fd, fin, () => {
      const listeners = this.#listeners;
      this.#ticket = 0;
      this.#listeners = undefined;
      for (const listener of listeners?.values() ?? []) listener();
    });
  }

  unlisten(hold: Hold): void {
    if (!this.#listeners?.delete(hold) || this.#listeners.size > 0) return;
    this.#listeners = undefined;
    this.#unregister();
  }

  /** The most impatient plan holds, until the last hold ends. */
  keepAlive(plan: KeepAlivePlan): void {
    if ((this.#plan?.idle ?? Infinity) <= plan.idle || !this.#isTcpAndCurrent()) return;
    const { sys } = this.#host;
    this.#original ??= TUNING.map(([level, name]) => sys.option(this.fd, level, name));
    this.#plan = plan;
    for (const [level, name, value] of TUNING) sys.setOption(this.fd, level, name, value(plan));
  }

  /**
   * The kernel grows the receive buffer to fit a low-water mark, and does not shrink it when the
   * mark is put back. `SO_RCVBUF` would be capped by `rmem_max`, and would end autotuning.
   */
  growWindow(bytes: number): void {
    if (bytes <= this.#window || !this.#isTcpAndCurrent()) return;
    this.#window = bytes;
    const { sys } = this.#host;
    const mark = sys.option(this.fd, abi.SOL_SOCKET, abi.SO_RCVLOWAT) ?? 1;
    // With room to spare, since the kernel counts its own overhead against the buffer.
    const target = Math.min(Math.ceil(bytes * 1.5), 2 ** 30);
    sys.setOption(this.fd, abi.SOL_SOCKET, abi.SO_RCVLOWAT, target);
    sys.setOption(this.fd, abi.SOL_SOCKET, abi.SO_RCVLOWAT, mark);
  }

  /** A Worker can be terminated without a chance to close it, which would leave the peer hanging. */
  duplicate(): SocketDuplicate | undefined {
    if (!builtin("node:worker_threads").isMainThread || !this.#isTcpAndCurrent()) return undefined;
    const { sys } = this.#host;
    let fd = sys.duplicate(this.fd);
    return fd === undefined ? undefined : {
      sample: () => fd === undefined ? undefined : sys.sample(fd),
      close() {
        if (fd !== undefined) sys.closeDuplicate(fd);
        fd = undefined;
      },
    };
  }

  reset(): void {
    if (this.#isTcpAndCurrent()) this.#host.sys.reset(this.fd);
  }

  release(restore: boolean): void {
    if (--this.holds > 0) return;
    this.#host.forget(this);
    if (!restore || this.#plan === undefined || !this.isCurrent()) return;
    const { sys } = this.#host;
    for (const [index, [level, name, value]] of TUNING.entries()) {
      const original = this.#original![index];
      // What the owner has set in the meantime stays.
      if (original === undefined || sys.option(this.fd, level, name) !== value(this.#plan)) {
        continue;
      }
      sys.setOption(this.fd, level, name, original);
    }
  }

  #isTcpAndCurrent(): boolean {
    return this.remotePort !== undefined && this.isCurrent();
  }

  #unregister(): void {
    if (this.#ticket !== 0) this.#host.poller.remove(this.#ticket);
    this.#ticket = 0;
  }
}

class Hold implements KernelSocket {
  readonly #socket: HeldSocket;
  #released = false;

  constructor(socket: HeldSocket) {
    this.#socket = socket;
  }

  get shared(): boolean {
    return this.#socket.holds > (this.#released ? 0 : 1);
  }

  duplicate(): SocketDuplicate | undefined {
    return this.#socket.duplicate();
  }

  condition(): SocketCondition | undefined {
    return this.#socket.ask((sys, fd) => sys.condition(fd));
  }

  sample(): TcpSample | undefined {
    return this.#socket.ask((sys, fd) => sys.sample(fd));
  }

  listen(fin: boolean, callback: () => void): void {
    this.#socket.listen(this, fin, callback);
  }

  unlisten(): void {
    this.#socket.unlisten(this);
  }

  keepAlive(plan: KeepAlivePlan): void {
    this.#socket.keepAlive(plan);
  }

  growWindow(bytes: number): void {
    this.#socket.growWindow(bytes);
  }

  reset(): void {
    this.#socket.reset();
  }

  release(restore: boolean): void {
    if (this.#released) return;
    this.#released = true;
    this.unlisten();
    this.#socket.release(restore);
  }
}
