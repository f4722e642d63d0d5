import { now, Timer } from "./clock.ts";
import { type Place, Ring } from "./lists.ts";

/** An item may be handed on this many ms early, so that a busy line does not wake up for each. */
const BATCH = 4;

/**
 * Hands each item on after the same delay, unless it has left by then. They are due in the order of
 * their arrival, so one timer serves them all, and one that leaves early costs no timer work.
 */
export class DelayLine<T> {
  readonly #delay: number;
  readonly #due: (item: T) => void;
  readonly #timer = new Timer(() => this.#handOn());
  readonly #ring = new Ring<T>();

  constructor(delay: number, due: (item: T) => void) {
    this.#delay = delay;
    this.#due = due;
  }

  /** `time` is the present, which the caller has just read. */
  add(item: T, time: number): Place<T> {
    const place = this.#ring.add(item, time + this.#delay);
    if (this.#timer.slot < 0) this.#timer.after(this.#ring.first.dueAt - time);
    return place;
  }

  #handOn(): void {
    const time = now() + BATCH;
    try {
      for (let first = this.#ring.first; first.dueAt <= time; first = this.#ring.first) {
        first.leave();
        this.#due(first.item);
      }
    } finally {
      this.#timer.after(this.#ring.first.dueAt - now());
    }
  }
}
