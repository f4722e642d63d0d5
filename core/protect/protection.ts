import { OptionReader } from "../base/arguments.ts";
import { callSafely } from "../base/promises.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { ProcessSocket } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { SocketEnds } from "../peer/peer.ts";
import { DEFAULTS, readPeerTimeout } from "../peer/settings.ts";
import type { SocketOwner } from "../watch/cut.ts";
import { losses } from "../peer/messages.ts";

/** What `protect` takes. */
export interface ProtectOptions {
  /** A vanished peer is given up within this many ms, +25%. At least 2000. Default 30 000. */
  peerTimeout?: number | undefined;
  /** Asked once for each socket. One that it refuses, or throws for, is left untouched. */
  filter?(socket: SocketEnds): boolean;
  /** Called once for each peer that is given up. */
  onLost?(socket: SocketEnds & { info: CloseInfo }): void;
  /** With `false`, peers are only reported and nothing is ended, for a trial run. Default `true`. */
  destroy?: boolean | undefined;
  /** Stops the protection. */
  signal?: AbortSignal | undefined;
}

/** Guards the TCP connections of the process. It does not keep the process alive. */
export interface Protection extends Disposable {
  /** How many sockets it covers now. */
  readonly sockets: number;
  /** Stops, and puts back the socket options that it changed. */
  stop(): void;
}

/** The application's choices. Its callbacks are called through here, so that none can do damage. */
export class ProtectionPolicy {
  readonly peerTimeout: number;
  readonly destroy: boolean;
  readonly signal: AbortSignal | undefined;
  readonly #filter: ProtectOptions["filter"];
  readonly #onLost: ProtectOptions["onLost"];
  #filterFailed = false;

  constructor(options: unknown) {
    const read = new OptionReader("protect", options)
      .uses(["peerTimeout", "filter", "onLost", "destroy", "signal"]);
    this.peerTimeout = readPeerTimeout(read) ?? DEFAULTS.peerTimeout;
    this.destroy = read.boolean("destroy") ?? true;
    this.signal = read.signal();
    this.#filter = read.callback("filter");
    this.#onLost = read.callback("onLost");
  }

  accepts(ends: SocketEnds): boolean {
    let accepted = this.#filter === undefined;
    callSafely(
      () => {
        const answer: unknown = this.#filter?.(ends);
        if (answer instanceof Promise) {
          answer.catch(() => {});
          throw new TypeError('"filter" must return a boolean, and returned a promise');
        }
        accepted ||= !!answer;
      },
      undefined,
      (error) => {
        // Once, since a broken filter fails for every socket of a busy server.
        if (!this.#filterFailed) console.error("Hangup: the filter of protect() failed:", error);
        this.#filterFailed = true;
      },
    );
    return accepted;
  }

  reportLost(ends: SocketEnds, info: CloseInfo): void {
    if (this.#onLost === undefined) return;
    callSafely(this.#onLost, { ...ends, info }, (error) => {
      console.error("Hangup: the onLost of protect() failed:", error);
    });
  }
}

/** Finds the object through which this thread's code uses a socket, where the runtime reveals it. */
export interface SocketOwners {
  find(socket: ProcessSocket): SocketOwner | undefined;
}

/** One way to find and guard sockets. */
export interface Coverage {
  readonly sockets: number;
  stop(): void;
}

export class ActiveProtection implements Protection {
  #coverage: Coverage | undefined;
  #unfollow: (() => void) | undefined;

  constructor({ signal }: ProtectionPolicy, start: () => Coverage) {
    if (signal?.aborted) return;
    losses.open();
    this.#coverage = start();
    this.#unfollow = signal && followSignal(signal, () => this.stop());
  }

  get sockets(): number {
    return this.#coverage?.sockets ?? 0;
  }

  stop(): void {
    this.#unfollow?.();
    this.#coverage?.stop();
    this.#coverage = this.#unfollow = undefined;
  }

  [Symbol.dispose](): void {
    this.stop();
  }
}
