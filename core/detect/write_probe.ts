import { now, Timer } from "../base/clock.ts";

/**
 * Calls `send` whenever either direction has been quiet for `interval`. Quiet input counts even
 * while output flows, so that a payload which asks for an answer works as a heartbeat.
 */
export class WriteProbe {
  readonly #timer = new Timer(() => this.#onTimer());
  readonly #interval: number;
  readonly #send: () => number | void;
  #heardAt = now();
  #spokeAt = this.#heardAt;

  /** `send` may put the probe off instead, and then returns for how many ms. */
  constructor(interval: number, send: () => number | void) {
    this.#interval = interval;
    this.#send = send;
    this.#timer.after(interval);
  }

  heard(): void {
    this.#heardAt = now();
  }

  spoke(): void {
    this.#spokeAt = now();
  }

  stop(): void {
    this.#timer.cancel();
  }

  #onTimer(): void {
    const left = Math.min(this.#heardAt, this.#spokeAt) + this.#interval - now();
    this.#timer.after(left > 0 ? left : this.#interval);
    const wait = left > 0 ? undefined : this.#send();
    if (wait) this.#timer.after(wait);
  }
}
