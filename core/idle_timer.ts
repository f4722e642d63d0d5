import { now } from "./clock.ts";
import { Deadline } from "./deadline.ts";

/** Expires when no byte has arrived for `timeout`, counting only while one could have. */
export class IdleTimer {
  readonly #deadline: Deadline;
  #heardAt = now();
  #reading = true;

  constructor(timeout: number, expire: () => void) {
    this.#deadline = new Deadline(() => (this.#reading ? this.#heardAt : now()) + timeout, expire);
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
