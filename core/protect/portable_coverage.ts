import { Timer } from "../base/clock.ts";
import { type KeepAliveControl, PortableKeepAlive } from "../detect/portable_keep_alive.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { SocketEnds } from "../peer/peer.ts";
import type { Coverage, ProtectionPolicy } from "./protection.ts";
import { losses } from "../peer/messages.ts";

const RECHECK = 1000;

/** A socket that the runtime has revealed, as an adapter presents it. */
export interface RevealedSocket {
  readonly ends: SocketEnds;
  readonly control: KeepAliveControl;
  /** Whether a failure now would reach the owner as an error, and cost it no input. */
  canFailSafely(): boolean;
  /** Gives the owner an error if the kernel has ended the socket and the runtime has not noticed. */
  look(): void;
  /** Calls back with the failure, if there was one. Returns a function that cancels that. */
  onClose(callback: (failure: CloseInfo | undefined) => void): () => void;
}

interface Covered {
  claim: PortableKeepAlive | undefined;
  readonly unfollow: () => void;
}

/**
 * Without the kernel detector: the runtime's keepalive, on the sockets that the runtime reveals.
 * The kernel then ends a socket by itself, so keepalive is on only while that would be safe.
 */
export class PortableCoverage implements Coverage {
  readonly #policy: ProtectionPolicy;
  readonly #search: () => void;
  readonly #covered = new Map<RevealedSocket, Covered>();
  readonly #timer = new Timer(() => this.#recheck());
  #stopped = false;

  /** `search` looks for sockets that raise no event when they are made. */
  constructor(policy: ProtectionPolicy, search: () => void) {
    this.#policy = policy;
    this.#search = search;
    // A trial run has to do without a keepalive that ends sockets.
    if (policy.destroy) this.#timer.after(0);
  }

  get sockets(): number {
    return this.#covered.size;
  }

  add(socket: RevealedSocket): void {
    const policy = this.#policy;
    if (this.#stopped || !policy.destroy || !policy.accepts(socket.ends) || this.#stopped) return;
    const unfollow = socket.onClose((failure) => {
      this.#drop(socket, false);
      if (failure?.reason !== "timeout") return;
      // Every protection of this socket gets the same error.
      if (losses.heard) {
        losses.publishOnce(failure.cause, { ...socket.ends, info: failure, destroyed: true });
      }
      policy.reportLost(socket.ends, failure);
    });
    this.#covered.set(socket, { claim: this.#claim(socket), unfollow });
  }

  stop(): void {
    this.#stopped = true;
    this.#timer.cancel();
    for (const socket of this.#covered.keys()) this.#drop(socket, true);
  }

  #claim({ control }: RevealedSocket): PortableKeepAlive {
    return new PortableKeepAlive(control, this.#policy.peerTimeout, "protection");
  }

  #drop(socket: RevealedSocket, restore: boolean): void {
    const covered = this.#covered.get(socket);
    this.#covered.delete(socket);
    covered?.claim?.release(restore);
    covered?.unfollow();
  }

  #recheck(): void {
    this.#timer.after(RECHECK);
    this.#search();
    for (const [socket, covered] of this.#covered) {
      if (socket.canFailSafely()) {
        (covered.claim ??= this.#claim(socket)).enforce();
        socket.look();
      } else {
        covered.claim?.release(true);
        covered.claim = undefined;
      }
    }
  }
}
