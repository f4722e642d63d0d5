import { now, Timer } from "../base/clock.ts";
import type { Kernel, ProcessSocket, SocketTable, SocketTableListener } from "../detect/kernel.ts";
import { keepAlivePlan } from "../detect/silence.ts";
import type { SocketEnds } from "../peer/peer.ts";
import { Cut } from "../watch/cut.ts";
import { listenForLosses, type Loss, type LossListener, type OpenBroadcast } from "./losses.ts";
import { ProtectedSocket } from "./protected_socket.ts";
import type { Coverage, ProtectionPolicy, SocketOwners } from "./protection.ts";

/** A sweep works for this many ms at a time, and then lets the event loop run. */
const SLICE = 0.75;
const LEAST_REST = 250;
/** A sweep is followed by a rest this many times as long as its work, so it stays a small cost. */
const REST_RATIO = 1000;
/** Two threads can both announce a loss, and by then its socket may have closed. */
const REMEMBERED_LOSSES = 65_536;

/** Finds the process's connections through the kernel, and guards those that the filter accepts. */
export class SocketSweep implements Coverage, SocketTableListener, LossListener {
  readonly #policy: ProtectionPolicy;
  readonly #owners: SocketOwners;
  readonly #unlisten: () => void;
  readonly #table: SocketTable;
  readonly #timer = new Timer(() => this.#work());
  readonly #covered = new Map<number, ProtectedSocket>();
  /** The filter's answers for the rest. One that no sweep has seen yet is dropped by the next. */
  readonly #answers = new Map<number, boolean>();
  readonly #unswept = new Set<number>();
  /** The sockets that `onLost` has heard of, oldest first. */
  readonly #reported = new Set<number>();
  #sweep: Iterator<void> | undefined;
  #worked = 0;
  #stopped = false;

  constructor(
    policy: ProtectionPolicy,
    kernel: Kernel,
    owners: SocketOwners,
    broadcast: OpenBroadcast,
  ) {
    this.#owners = owners;
    this.#unlisten = listenForLosses(this, broadcast);
    this.#policy = policy;
    this.#table = kernel.openSocketTable(this);
    this.#timer.after(0);
  }

  get sockets(): number {
    return this.#covered.size;
  }

  /** Asks the filter, unless it has been asked about this socket. */
  accepts(id: number, ends: SocketEnds): boolean {
    let answer = this.#covered.has(id) || this.#answers.get(id);
    if (answer === undefined) {
      this.#answers.set(id, answer = this.#policy.accepts(ends));
      this.#unswept.add(id);
    }
    return answer && !this.#stopped;
  }

  opened(socket: ProcessSocket): void {
    const accepted = this.accepts(socket.id, socket.ends);
    this.#unswept.delete(socket.id);
    if (!accepted) return;
    this.#answers.delete(socket.id);
    this.#covered.set(socket.id, new ProtectedSocket(socket, this.#policy, this.#owners));
  }

  closed({ id }: ProcessSocket): void {
    this.#covered.get(id)?.stop(false);
    this.#covered.delete(id);
    this.#answers.delete(id);
  }

  stop(): void {
    this.#stopped = true;
    this.#unlisten();
    this.#timer.cancel();
    for (const socket of this.#covered.values()) socket.stop(true);
    this.#covered.clear();
    this.#table.close();
  }

  wouldCut(id: number): boolean {
    return this.#policy.destroy && this.#covered.has(id);
  }

  /** Any protection of the process has given this socket up. */
  lost({ id, ends, info, cut }: Loss): void {
    const socket = this.#table.get(id);
    if (cut && socket !== undefined) {
      this.#covered.get(id)?.stop(false);
      Cut.begin(socket, this.#owners.find(socket));
    }
    if (this.#reported.has(id) || !this.accepts(id, ends)) return;
    if (this.#reported.add(id).size > REMEMBERED_LOSSES) {
      this.#reported.delete(this.#reported.values().next().value!);
    }
    this.#policy.reportLost(ends, info);
  }

  *#sweepOnce(): Iterator<void> {
    const unswept = [...this.#unswept];
    const steps = this.#table.sweep();
    while (!steps.next().done) yield;
    for (const id of unswept) if (this.#unswept.delete(id)) this.#answers.delete(id);
  }

  #work(): void {
    const start = now();
    const sweep = this.#sweep ??= this.#sweepOnce();
    let done = false;
    while (!done && !this.#stopped && now() - start < SLICE) done = sweep.next().done === true;
    if (this.#stopped) return;
    this.#worked += now() - start;
    if (!done) return this.#timer.after(0);
    // A new socket has to be found before its first probe is due.
    const { idle } = keepAlivePlan(this.#policy.peerTimeout);
    const rest = Math.min(
      this.#worked * REST_RATIO,
      0.9 * idle * 1000,
      this.#policy.peerTimeout / 3,
    );
    this.#sweep = undefined;
    this.#worked = 0;
    this.#timer.after(Math.max(rest, LEAST_REST));
  }
}
