import { now } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";

/** Expires when no byte has arrived for `timeout`, counting only while one could have. */
export class IdleTimeout {
  readonly #deadline: Deadline;
  #heardAt = now();
  #reading = true;

  /** `catchUp` is called before each verdict, for an owner that learns of input by asking. */
  constructor(timeout: number, expire: () => void, catchUp?: () => void) {
    this.#deadline = new Deadline(() => {
      catchUp?.();
      return (this.#reading ? this.#heardAt : now()) + timeout;
    }, expire);
  }

  heard(): void {
    this.#heardAt = now();
  }

  setReading(reading: boolean): void {
    if (reading && !this.#reading) this.heard();
    this.#reading = reading;
  }

  stop(): void {
    this.#deadline.cancel();
  }
}
