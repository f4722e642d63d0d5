import { now, Timer } from "../../core/base/clock.ts";
import * as abi from "./calls/abi.ts";
import { noteFailure } from "./calls/failures.ts";
import type { Libc } from "./calls/libc.ts";
import { POLL_INTERVAL, type Poller, type Ticket } from "./poller.ts";

/** `poll` does not show that more input has come, so unread input is reported every few ticks. */
const INPUT_TICKS = 10;
/** A tick costs more with every socket, so it is followed by a rest this many times as long. */
const REST_RATIO = 50;

interface Entry {
  readonly fd: number;
  readonly events: number;
  readonly callback: () => void;
  reported: number;
  wanted: boolean;
}

/**
 * A poller for Workers, over `poll`. It needs no descriptor of its own, as epoll does: a Worker can
 * be terminated with no chance to close one.
 */
export class WorkerPoller implements Poller {
  readonly #libc: Libc;
  readonly #waiting = new Set<Entry>();
  readonly #timer = new Timer(() => this.#tick());
  #ticks = 0;

  constructor(libc: Libc) {
    this.#libc = libc;
  }

  add(fd: number, input: boolean, callback: () => void): Ticket {
    const events = abi.POLLRDHUP | (input ? abi.POLLIN : 0);
    const entry = { fd, events, callback, reported: 0, wanted: false };
    const want = (wanted: boolean): void => {
      entry.wanted = wanted;
      if (wanted && this.#timer.slot < 0) this.#timer.after(POLL_INTERVAL);
    };
    this.#waiting.add(entry);
    want(true);
    return { want, remove: () => void this.#waiting.delete(entry) };
  }

  #tick(): void {
    const start = now();
    const entries = [...this.#waiting].filter(({ wanted }) => wanted);
    if (entries.length === 0) return;
    // Each `struct pollfd` is a descriptor, the wanted events, and those that were found.
    const polled = new Int32Array(new ArrayBuffer(8 * entries.length));
    entries.forEach(({ fd, events }, i) => polled.set([fd, events], 2 * i));
    if (this.#libc.poll(polled, entries.length, 0) < 0) noteFailure("poll", this.#libc.errno());
    this.#timer.after(Math.max(POLL_INTERVAL, (now() - start) * REST_RATIO));
    const repeated = ++this.#ticks % INPUT_TICKS === 0 ? abi.POLLIN : 0;
    for (const [i, entry] of entries.entries()) {
      const found = polled[2 * i + 1]! >>> 16;
      const news = found & (~entry.reported | repeated);
      entry.reported = found;
      if (found & abi.POLLNVAL) this.#waiting.delete(entry);
      else if (news !== 0 && this.#waiting.has(entry)) entry.callback();
    }
  }
}
