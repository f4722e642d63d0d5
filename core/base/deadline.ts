import { now, refProcess, Timer, whenPollIsDue } from "./clock.ts";
import { Deferred, ignore } from "./promises.ts";

/** Long enough for a runtime to deliver what its sockets hold, once a poll is due. */
export const ONE_TURN = 5;

/**
 * A time limit that traffic pushes back by changing what `due` returns, with no timer work.
 *
 * When the event loop has been blocked, timers run before the input that arrived meanwhile. So a
 * deadline that has passed is looked at again once the runtime has polled, and then a turn later,
 * which TLS can need.
 */
export class Deadline {
  readonly #timer = new Timer(() => this.#onTimer());
  readonly #due: () => number;
  readonly #expire: () => void;
  readonly #awaitsInput: boolean;
  #overdueLooks = 0;
  #cancellations = 0;

  /** Without `awaitsInput` it does not wait for the poll, which can take a runtime many turns. */
  constructor(due: () => number, expire: () => void, awaitsInput = true) {
    this.#due = due;
    this.#expire = expire;
    this.#awaitsInput = awaitsInput;
    this.refresh();
  }

  /** A deadline that nothing pushes back. */
  static after(delay: number, expire: () => void): Deadline {
    const due = now() + delay;
    return new Deadline(() => due, expire);
  }

  /** Resolves with `promise`, or at `due`, and keeps the process alive until then. */
  static async race(promise: Promise<unknown>, due: () => number): Promise<void> {
    const expired = new Deferred<void>();
    const deadline = new Deadline(due, expired.resolve);
    refProcess(true);
    await Promise.race([promise, expired.promise]);
    refProcess(false);
    deadline.cancel();
  }

  /** Resolves after `delay`, once the runtime has delivered what arrived meanwhile. */
  static sleep(delay: number): Promise<void> {
    const due = now() + delay;
    return Deadline.race(new Promise(ignore), () => due);
  }

  /** Starts again. Needed after it expired, and when `due` has moved earlier. */
  refresh(): void {
    this.cancel();
    this.#overdueLooks = 0;
    this.#timer.after(this.#due() - now());
  }

  cancel(): void {
    this.#cancellations++;
    this.#timer.cancel();
  }

  #onTimer(): void {
    if (this.#due() > now()) return this.refresh();
    const look = ++this.#overdueLooks;
    if (look === 3) return this.#expire();
    if (look === 2 || !this.#awaitsInput) return this.#timer.after(ONE_TURN);
    const cancellations = this.#cancellations;
    whenPollIsDue(() => {
      if (this.#cancellations === cancellations) this.#timer.after(ONE_TURN);
    });
  }
}
