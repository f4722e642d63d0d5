import { OptionReader } from "../base/arguments.ts";
import { nextTurn, now, refProcess, Timer, whenPollIsDue } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import { Deferred } from "../base/promises.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import { type CloseInfo, closeInfo, systemError } from "../peer/close_info.ts";
import { HangupError } from "../peer/hangup_error.ts";
import type { Address } from "../peer/peer.ts";

const CLOSE_TIMEOUT = 10_000;
/** Under a steady stream of new peers the accept queue may never be empty. */
const LONGEST_QUEUE = 1000;

/** A listener, as its shutdown sees it. These are called in this order. */
export interface Draining {
  /** `undefined` while it is not listening. */
  readonly bound: Address | undefined;
  readonly connections: number;
  /** From now on, answers should say that they are the last. */
  beginDrain(): void;
  /** Resolves when the address is free. */
  stopAccepting(): Promise<void>;
  /** All input that had arrived has been read. Closes what need not wait. */
  closeIdle(): void;
  /** Cuts the connections that are left, and returns how many lost something by it. */
  cutAll(info: CloseInfo): number;
  /** The last connection has gone. */
  drained(): void;
}

/**
 * - `"draining"`: it accepts and answers as usual, for `drain`, and then empties the accept queue.
 * - `"reading"`: it accepts no more, and the runtime is reading what its sockets hold.
 * - `"closing"`: idle connections are closed, and the rest have until the deadline.
 */
export type ShutdownStage = "serving" | "draining" | "reading" | "closing";

let emptying: Promise<unknown> | undefined;

/** Resolves when no listener is still emptying its accept queue. */
export function addressesFreed(): Promise<unknown> | undefined {
  return emptying;
}

/**
 * `Listener.close()`. Closing an idle connection races with its next request, and no check can win
 * that race. So with `drain`, clients are told to leave by the answers that they get.
 */
export class Shutdown {
  stage: ShutdownStage = "serving";
  readonly #listener: Draining;
  readonly #loadKernel: KernelLoader;
  readonly #closing = new AbortController();
  readonly #emptied = new Deferred<void>();
  readonly #done = new Deferred<{ forced: number }>();
  readonly #drainTimer = new Timer(() => this.#endDrain());
  #drainUntil = Infinity;
  #closeBy = Infinity;
  #deadline: Deadline | undefined;
  #unfollow: (() => void) | undefined;
  #drainEnded = false;
  #arrivals = 0;
  /** A promise, because a runtime may run the waiting microtasks from inside the cut. */
  #forced: Deferred<number> | undefined;

  constructor(listener: Draining, loadKernel: KernelLoader) {
    this.#listener = listener;
    this.#loadKernel = loadKernel;
  }

  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  beginOnAbort(signal: AbortSignal | undefined): void {
    if (signal?.aborted) this.close();
    else this.#unfollow = signal && followSignal(signal, () => this.close());
  }

  async close(options: unknown = {}): Promise<{ forced: number }> {
    const read = new OptionReader("close the listener", options).uses(["timeout", "drain"]);
    const [timeout, drain] = [read.duration("timeout", 0), read.duration("drain", 0)];
    if (drain === Infinity) throw read.outOfRange("drain", "a finite number of ms");
    if (this.stage === "serving") {
      this.stage = "draining";
      refProcess(true);
      this.#unfollow?.();
      this.#listener.beginDrain();
      this.#shorten(drain ?? 0, timeout ?? CLOSE_TIMEOUT);
      this.#closing.abort(new HangupError(closeInfo("local", "caller"), "The listener is closing"));
    } else if (timeout !== undefined || drain !== undefined) this.#shorten(drain ?? 0, timeout);
    return await this.#done.promise;
  }

  peerArrived(): void {
    this.#arrivals++;
  }

  connectionClosed(): void {
    if (this.stage === "closing" && this.#listener.connections === 0) this.#emptied.resolve();
  }

  /** Without a `timeout`, the one that was given keeps its length. */
  #shorten(drain: number, timeout = this.#closeBy - this.#drainUntil): void {
    const time = now();
    const draining = time < this.#drainUntil;
    this.#drainUntil = Math.min(this.#drainUntil, time + drain);
    this.#closeBy = Math.min(this.#closeBy, Math.max(this.#drainUntil, time) + timeout);
    this.#deadline?.refresh();
    if (!draining) return;
    if (drain > 0) this.#drainTimer.after(this.#drainUntil - time);
    else this.#endDrain();
  }

  #endDrain(): void {
    if (this.#drainEnded) return;
    this.#drainEnded = true;
    this.#drainTimer.cancel();
    this.#finish().then(this.#done.resolve);
  }

  async #finish(): Promise<{ forced: number }> {
    const listener = this.#listener;
    const queue = this.#emptyAcceptQueue();
    if (queue !== undefined) {
      const all: Promise<unknown> = emptying = Promise.all([emptying, queue]).then(() => {
        if (emptying === all) emptying = undefined;
      });
      await queue;
    }
    this.stage = "reading";
    const stopped = listener.stopAccepting();
    await runtimeHasRead();
    this.stage = "closing";
    listener.closeIdle();
    this.#deadline = new Deadline(() => this.#closeBy, () => this.#force());
    if (listener.connections > 0) await this.#emptied.promise;
    listener.drained();
    await stopped;
    this.#deadline.cancel();
    this.#deadline = undefined;
    refProcess(false);
    return { forced: await this.#forced?.promise ?? 0 };
  }

  /**
   * Closing a listening socket resets the peers that wait in its queue. Returns nothing if there are
   * none, so that the address is then freed at once.
   */
  #emptyAcceptQueue(): Promise<void> | undefined {
    const { bound } = this.#listener;
    const hasWaiting = bound && this.#loadKernel()?.acceptQueue(bound);
    if (bound === undefined || hasWaiting?.() === false) return undefined;
    const giveUpAt = now() + LONGEST_QUEUE;
    return (async () => {
      // Without the kernel's word, the queue is empty when a poll brings nobody new.
      for (let before = -1; now() < giveUpAt;) {
        if (!(hasWaiting?.() ?? this.#arrivals > before)) return;
        before = this.#arrivals;
        await (hasWaiting ? new Promise<void>(nextTurn) : runtimeHasRead());
      }
    })();
  }

  #force(): void {
    if (this.#forced !== undefined) return;
    this.#forced = new Deferred();
    const cause = systemError("ETIMEDOUT", "The listener closed before this connection did");
    this.#forced.resolve(this.#listener.cutAll(closeInfo("local", "caller", cause)));
    this.#emptied.resolve();
  }
}

/** One poll can accept a peer, the next reads from it, and TLS may need another. */
async function runtimeHasRead(): Promise<void> {
  for (let poll = 0; poll < 3; poll++) {
    await new Promise<void>((resolve) => whenPollIsDue(() => nextTurn(resolve)));
  }
}
