/** Keepalive without the kernel detector, through what the runtime offers. */

import { budgetOf, type ClaimRank } from "./claims.ts";
import { type KeepAlivePlan, portableKeepAlivePlan } from "./silence.ts";

/** Linux's own defaults, for an owner that turned keepalive on and gave no delay. */
const SYSTEM_PLAN: KeepAlivePlan = { idle: 7200, interval: 75, count: 9 };

/** A runtime's `setKeepAlive` for one socket. */
export interface KeepAliveControl {
  /** The same object for every control of this socket. */
  readonly socket: object;
  /** The delay in seconds that the owner last asked for, 0 for the default, `undefined` for off. */
  ownersIdle?(): number | undefined;
  /** `undefined` turns keepalive off. Neither changes what `ownersIdle` gives. */
  set(plan: KeepAlivePlan | undefined): void;
}

interface Claims {
  readonly all: Set<PortableKeepAlive>;
  /** Whether a plan of ours is on the socket. */
  tuned: boolean;
}

/** Kept on the socket, where other copies of Hangup find them. The number is the shape's. */
const CLAIMS = Symbol.for("hangup.keepAlive.1");

/** One claim on a socket. The shortest budget holds, and the owner's setting returns at the end. */
export class PortableKeepAlive {
  readonly #control: KeepAliveControl;
  readonly peerTimeout: number;
  readonly rank: ClaimRank;
  /** The rank, as copies of an earlier release read it. */
  readonly fallback: boolean;
  readonly #claims: Claims;
  #ownersIdle: number | undefined;

  constructor(control: KeepAliveControl, peerTimeout: number, rank: ClaimRank) {
    this.#control = control;
    this.peerTimeout = peerTimeout;
    this.rank = rank;
    this.fallback = rank === "protection";
    this.#claims = Reflect.get(control.socket, CLAIMS) ?? { all: new Set(), tuned: false };
    Reflect.defineProperty(control.socket, CLAIMS, { value: this.#claims });
    this.#claims.all.add(this);
    this.#apply();
  }

  /** Sets ours again if the owner has changed its own, which overwrote ours. */
  enforce(): void {
    if (this.#control.ownersIdle?.() !== this.#ownersIdle) this.#apply();
  }

  /** `restore` is for a socket that may live on. */
  release(restore: boolean): void {
    if (this.#claims.all.delete(this) && restore) this.#apply();
  }

  #apply(): void {
    const budget = budgetOf([...this.#claims.all]);
    const ownersIdle = this.#ownersIdle = this.#control.ownersIdle?.();
    let owners = ownersIdle === undefined ? undefined : SYSTEM_PLAN;
    if (ownersIdle) owners = { idle: ownersIdle, interval: 1, count: 10 };
    const ours = budget === Infinity ? undefined : portableKeepAlivePlan(budget);
    const tuned = ours !== undefined && ours.idle < (owners?.idle ?? Infinity);
    if (tuned || this.#claims.tuned) this.#control.set(tuned ? ours : owners);
    this.#claims.tuned = tuned;
  }
}
