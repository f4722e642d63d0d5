import { setTimeout as sleep } from "node:timers/promises";

const TURN = 25;
/** A turn that took longer than this was held up by the machine, and not by what is awaited. */
const LONGEST_TURN = 2 * TURN;

/**
 * A deadline that counts only the time in which this process could run. One on the wall clock would
 * take a busy or throttled machine for one that misses departures.
 */
export class Patience {
  #left: number;

  constructor(ms: number) {
    this.#left = ms;
  }

  /** Brings the deadline forward to at most `ms` from now. */
  limit(ms: number): void {
    this.#left = Math.min(this.#left, ms);
  }

  /** The first truthy answer of `look`, or `undefined` at the deadline. */
  async until<T>(look: () => T | false | undefined): Promise<T | undefined> {
    for (;;) {
      const answer = look();
      if (answer) return answer;
      if (this.#left <= 0) return undefined;
      await this.#turn();
    }
  }

  /** Lets the event loop run for `ms`, to show that nothing happens. */
  async pause(ms: number): Promise<void> {
    const end = this.#left - ms;
    while (this.#left > end) await this.#turn();
  }

  async #turn(): Promise<void> {
    const start = performance.now();
    await sleep(TURN);
    this.#left -= Math.min(performance.now() - start, LONGEST_TURN);
  }
}
