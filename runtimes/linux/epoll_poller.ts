import { makeUrgent, Timer } from "../../core/base/clock.ts";
import * as abi from "./calls/abi.ts";
import { describeFailure, noteFailure } from "./calls/failures.ts";
import type { Libc } from "./calls/libc.ts";
import { POLL_INTERVAL, type Poller, type Ticket } from "./poller.ts";

const EVENTS_PER_CALL = 1024;

/**
 * One edge-triggered epoll set. A tick is one system call however many sockets wait.
 *
 * Events carry a serial number and not a descriptor, so one from a socket that has been closed cannot be
 * taken for the next owner of its number.
 */
export class EpollPoller implements Poller {
  readonly #libc: Libc;
  readonly #abi: abi.Abi;
  readonly #epoll: number;
  readonly #request: Uint32Array;
  readonly #events: Uint32Array;
  readonly #callbacks = new Map<number, () => void>();
  readonly #timer = new Timer(() => this.#tick());
  #lastSerial = 0;
  #wanted = 0;

  constructor(libc: Libc, layout: abi.Abi) {
    this.#libc = libc;
    this.#abi = layout;
    this.#request = new Uint32Array(new ArrayBuffer(4 * layout.eventWords));
    this.#events = new Uint32Array(EVENTS_PER_CALL * layout.eventWords);
    this.#epoll = libc.epoll_create1(abi.O_CLOEXEC);
    if (this.#epoll < 0) throw new Error(describeFailure("epoll_create1", libc.errno()));
    makeUrgent(this.#timer);
  }

  add(fd: number, input: boolean, callback: () => void): Ticket | undefined {
    const serial = this.#lastSerial = this.#lastSerial % 0xffff_ffff + 1;
    this.#request[0] = abi.EPOLLET | abi.POLLRDHUP | (input ? abi.POLLIN : 0);
    this.#request[this.#abi.eventDataWord] = serial;
    // A kept-alive socket is in the set already, from its last request.
    if (!this.#control(abi.EPOLL_CTL_MOD, fd) && !this.#control(abi.EPOLL_CTL_ADD, fd)) {
      return void noteFailure("epoll_ctl", this.#libc.errno());
    }
    this.#callbacks.set(serial, callback);
    return new EpollTicket(this, serial);
  }

  /** An event stays in the set until the next poll, however late that is. */
  countWanted(change: 1 | -1): void {
    if ((this.#wanted += change) === 0) this.#timer.cancel();
    else if (this.#timer.slot < 0) this.#timer.after(POLL_INTERVAL);
  }

  /**
   * The socket stays in the set until it is closed or added again: removing it would cost a call,
   * and its number may be another socket's by now.
   */
  forget(serial: number): void {
    this.#callbacks.delete(serial);
  }

  #control(operation: number, fd: number): boolean {
    return this.#libc.epoll_ctl(this.#epoll, operation, fd, this.#request) === 0;
  }

  #tick(): void {
    const { eventWords, eventDataWord } = this.#abi;
    const count = this.#libc.epoll_wait(this.#epoll, this.#events, EVENTS_PER_CALL, 0);
    if (count < 0) noteFailure("epoll_wait", this.#libc.errno());
    for (let i = 0; i < count; i++) {
      this.#callbacks.get(this.#events[i * eventWords + eventDataWord]!)?.();
    }
    if (this.#wanted > 0) this.#timer.after(count === EVENTS_PER_CALL ? 0 : POLL_INTERVAL);
  }
}

class EpollTicket implements Ticket {
  readonly #poller: EpollPoller;
  readonly #serial: number;
  #wanted = false;

  constructor(poller: EpollPoller, serial: number) {
    this.#poller = poller;
    this.#serial = serial;
    this.want(true);
  }

  want(wanted: boolean): void {
    if (wanted !== this.#wanted) this.#poller.countWanted(wanted ? 1 : -1);
    this.#wanted = wanted;
  }

  remove(): void {
    this.want(false);
    this.#poller.forget(this.#serial);
  }
}
