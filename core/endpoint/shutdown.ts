import { OptionReader } from "../base/arguments.ts";
import { now, refProcess } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import { Deferred } from "../base/promises.ts";
import { followSignal } from "../base/shared_signal.ts";
import { type CloseInfo, closeInfo, systemError } from "../peer/close_info.ts";
import { HangupError } from "../peer/hangup_error.ts";

const CLOSE_TIMEOUT = 10_000;

/** A listener, as its shutdown sees it. */
export interface Draining {
  readonly connections: number;
  /** Stops accepting, and closes what need not wait. Resolves when the address is free. */
  stopAccepting(): Promise<void>;
  /** Cuts the connections that are left, and returns how many lost something by it. */
  cutAll(info: CloseInfo): number;
  /** The last connection has gone. */
  drained?(): void;
}

/** `Listener.close()`: stop accepting, wait for the connections, and cut the rest at a deadline. */
export class Shutdown {
  readonly #listener: Draining;
  readonly #closing = new AbortController();
  readonly #emptied = new Deferred<void>();
  #done: Deferred<{ forced: number }> | undefined;
  #closeBy = Infinity;
  #deadline: Deadline | undefined;
  #unfollow: (() => void) | undefined;
  #forced = 0;

  constructor(listener: Draining) {
    this.#listener = listener;
  }

  get begun(): boolean {
    return this.#done !== undefined;
  }

  get signal(): AbortSignal {
    return this.#closing.signal;
  }

  beginOnAbort(signal: AbortSignal | undefined): void {
    if (signal?.aborted) this.close();
    else this.#unfollow = signal && followSignal(signal, () => this.close());
  }

  async close(options: unknown = {}): Promise<{ forced: number }> {
    const timeout = new OptionReader("close the listener", options).duration("timeout", 0);
    if (this.#done === undefined) {
      this.#done = new Deferred();
      this.#closeBy = now() + (timeout ?? CLOSE_TIMEOUT);
      this.#deadline = new Deadline(() => this.#closeBy, () => this.#force());
      this.#drain().then(this.#done.resolve);
      this.#closing.abort(new HangupError(closeInfo("local", "caller"), "The listener is closing"));
    } else if (timeout !== undefined && this.#listener.connections > 0) {
      this.#closeBy = Math.min(this.#closeBy, now() + timeout);
      this.#deadline?.refresh();
    }
    return await this.#done.promise;
  }

  connectionClosed(): void {
    if (this.begun && this.#listener.connections === 0) this.#emptied.resolve();
  }

  async #drain(): Promise<{ forced: number }> {
    refProcess(true);
    this.#unfollow?.();
    const stopped = this.#listener.stopAccepting();
    if (this.#listener.connections > 0) await this.#emptied.promise;
    this.#deadline?.cancel();
    this.#listener.drained?.();
    await stopped;
    refProcess(false);
    return { forced: this.#forced };
  }

  #force(): void {
    const cause = systemError("ETIMEDOUT", "The listener closed before this connection did");
    this.#forced += this.#listener.cutAll(closeInfo("local", "caller", cause));
    this.#emptied.resolve();
  }
}
