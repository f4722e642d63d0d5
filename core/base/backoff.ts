import { Timer } from "./clock.ts";

const FIRST_DELAY = 2;
const LONGEST_DELAY = 128;

/** Polls for a fact that raises no event: soon at first, and then at doubling intervals. */
export class Backoff {
  readonly #timer: Timer;
  #delay = FIRST_DELAY;

  constructor(look: () => void) {
    this.#timer = new Timer(look);
  }

  again(): this {
    this.#timer.after(this.#delay);
    this.#delay = Math.min(2 * this.#delay, LONGEST_DELAY);
    return this;
  }

  cancel(): void {
    this.#timer.cancel();
  }
}
