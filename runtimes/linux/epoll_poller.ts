import { makeUrgent, Timer } from "../../core/base/clock.ts";
import * as abi from "./calls/abi.ts";
import { describeFailure, noteFailure } from "./calls/failures.ts";
import type { Libc } from "./calls/libc.ts";
import { POLL_INTERVAL, type Poller } from "./poller.ts";

const EVENTS_PER_CALL = 1024;

/**
 * One edge-triggered epoll set. A tick is one system call however many sockets wait.
 *
 * Events carry a ticket and not a descriptor, so one from a socket that has been closed cannot be
 * taken for the next owner of its number.
 */
export class EpollPoller implements Poller {
  readonly #libc: Libc;
  readonly #abi: abi.Abi;
  readonly #epoll: number;
  readonly #request: Uint32Array;
  readonly #events: Uint32Array;
  readonly #waiting = new Map<number, () => void>();
  readonly #unwanted = new Set<number>();
  readonly #timer = new Timer(() => this.#tick());
  #lastTicket = 0;

  constructor(libc: Libc, layout: abi.Abi) {
    this.#libc = libc;
    this.#abi = layout;
    this.#request = new Uint32Array(new ArrayBuffer(4 * layout.eventWords));
    this.#events = new Uint32Array(EVENTS_PER_CALL * layout.eventWords);
    this.#epoll = libc.epoll_create1(abi.O_CLOEXEC);
    if (this.#epoll < 0) throw new Error(describeFailure("epoll_create1", libc.errno()));
    makeUrgent(this.#timer);
  }

  add(fd: number, input: boolean, callback: () => void): number {
    const ticket = this.#lastTicket = this.#lastTicket % 0xffff_ffff + 1;
    this.#request[0] = abi.EPOLLET | abi.POLLRDHUP | (input ? abi.POLLIN : 0);
    this.#request[this.#abi.eventDataWord] = ticket;
    // A kept-alive socket is in the set already, from its last request.
    if (this.#control(abi.EPOLL_CTL_MOD, fd) || this.#control(abi.EPOLL_CTL_ADD, fd)) {
      this.#waiting.set(ticket, callback);
      if (this.#timer.slot < 0) this.#timer.after(POLL_INTERVAL);
    } else noteFailure("epoll_ctl", this.#libc.errno());
    return ticket;
  }

  /**
   * Forgets a ticket. The socket stays in the set until it is closed or added again: removing it
   * would cost a call, and its number may be another socket's by now.
   */
  remove(ticket: number): void {
    this.#waiting.delete(ticket);
    this.#unwanted.delete(ticket);
    if (!this.#isWanted()) this.#timer.cancel();
  }

  /** An event stays in the set until the next poll, however late that is. */
  want(ticket: number, wanted: boolean): void {
    if (wanted) this.#unwanted.delete(ticket);
    else if (this.#waiting.has(ticket)) this.#unwanted.add(ticket);
    if (!this.#isWanted()) this.#timer.cancel();
    else if (this.#timer.slot < 0) this.#timer.after(POLL_INTERVAL);
  }

  #isWanted(): boolean {
    return this.#waiting.size > this.#unwanted.size;
  }

  #control(operation: number, fd: number): boolean {
    return this.#libc.epoll_ctl(this.#epoll, operation, fd, this.#request) === 0;
  }

  #tick(): void {
    const { eventWords, eventDataWord } = this.#abi;
    const count = this.#libc.epoll_wait(this.#epoll, this.#events, EVENTS_PER_CALL, 0);
    if (count < 0) noteFailure("epoll_wait", this.#libc.errno());
    for (let i = 0; i < count; i++) {
      this.#waiting.get(this.#events[i * eventWords + eventDataWord]!)?.();
    }
    if (this.#isWanted()) this.#timer.after(count === EVENTS_PER_CALL ? 0 : POLL_INTERVAL);
  }
}
