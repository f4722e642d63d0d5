import { now, Timer } from "./clock.ts";

/** An item may be handed on this many ms early, so that a busy line does not wake up for each. */
const BATCH = 4;

/** An item's place in a `DelayLine`. */
export class Place<T> {
  readonly item: T;
  readonly dueAt: number;
  previous: Place<T> = this;
  next: Place<T> = this;

  constructor(item: T, dueAt: number) {
    this.item = item;
    this.dueAt = dueAt;
  }

  leave(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
  }
}

/**
 * Hands each item on after the same delay, unless it has left by then. They are due in the order of
 * their arrival, so one timer serves them all, and one that leaves early costs no timer work.
 */
export class DelayLine<T> {
  readonly #delay: number;
  readonly #due: (item: T) => void;
  readonly #timer = new Timer(() => this.#handOn());
  /** Both ends of a ring. */
  readonly #end = new Place<T>(undefined as T, Infinity);

  constructor(delay: number, due: (item: T) => void) {
    this.#delay = delay;
    this.#due = due;
  }

  /** `time` is the present, which the caller has just read. */
  add(item: T, time: number): Place<T> {
    const place = new Place(item, time + this.#delay);
    place.previous = this.#end.previous;
    place.next = this.#end;
    place.previous.next = this.#end.previous = place;
    if (this.#timer.slot < 0) this.#timer.after(this.#end.next.dueAt - time);
    return place;
  }

  #handOn(): void {
    const time = now() + BATCH;
    try {
      for (let first = this.#end.next; first.dueAt <= time; first = this.#end.next) {
        first.leave();
        this.#due(first.item);
      }
    } finally {
      this.#timer.after(this.#end.next.dueAt - now());
    }
  }
}
