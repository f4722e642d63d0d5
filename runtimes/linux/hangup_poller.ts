import { Alarm } from "../../core/clock.ts";
import * as abi from "./abi.ts";
import type { Libc } from "./libc.ts";

const TICK = 10;
const EVENTS_PER_CALL = 1024;

/**
 * One epoll set that tells of hang-ups. A tick is one system call however many sockets wait, and
 * there is no tick while none does.
 *
 * Events carry a ticket and not a descriptor, so one from a socket that has been closed cannot be
 * taken for the next owner of its number.
 */
export class HangupPoller {
  readonly #libc: Libc;
  readonly #abi: abi.Abi;
  readonly #epoll: number;
  readonly #request: Uint32Array;
  readonly #events: Uint32Array;
  readonly #waiting = new Map<number, () => void>();
  readonly #alarm = new Alarm(() => this.#tick());
  #lastTicket = 0;

  constructor(libc: Libc, layout: abi.Abi) {
    this.#libc = libc;
    this.#abi = layout;
    this.#request = new Uint32Array(new ArrayBuffer(4 * layout.eventWords));
    this.#events = new Uint32Array(EVENTS_PER_CALL * layout.eventWords);
    this.#epoll = libc.epoll_create1(abi.O_CLOEXEC);
    if (this.#epoll < 0) throw new Error("epoll_create1 failed");
  }

  /** Calls back once: at an error or a full close, and with `fin` at a FIN too. Gives a ticket. */
  add(fd: number, fin: boolean, callback: () => void): number {
    const ticket = this.#lastTicket = this.#lastTicket % 0xffff_ffff + 1;
    this.#request[0] = abi.EPOLLONESHOT | (fin ? abi.POLLRDHUP : 0);
    this.#request[this.#abi.eventDataWord] = ticket;
    if (this.#control(abi.EPOLL_CTL_ADD, fd) || this.#control(abi.EPOLL_CTL_MOD, fd)) {
      this.#waiting.set(ticket, callback);
      if (this.#alarm.slot < 0) this.#alarm.after(TICK);
    }
    return ticket;
  }

  /**
   * Forgets a ticket. The socket stays in the set until it is closed or added again: removing it
   * would cost a call, and its number may be another socket's by now.
   */
  remove(ticket: number): void {
    this.#waiting.delete(ticket);
    if (this.#waiting.size === 0) this.#alarm.cancel();
  }

  #control(operation: number, fd: number): boolean {
    return this.#libc.epoll_ctl(this.#epoll, operation, fd, this.#request) === 0;
  }

  #tick(): void {
    const { eventWords, eventDataWord } = this.#abi;
    const count = this.#libc.epoll_wait(this.#epoll, this.#events, EVENTS_PER_CALL, 0);
    for (let i = 0; i < count; i++) {
      const ticket = this.#events[i * eventWords + eventDataWord]!;
      const callback = this.#waiting.get(ticket);
      this.#waiting.delete(ticket);
      callback?.();
    }
    if (this.#waiting.size > 0) this.#alarm.after(count === EVENTS_PER_CALL ? 0 : TICK);
  }
}
