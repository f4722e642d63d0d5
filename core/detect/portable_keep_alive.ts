/** Keepalive without the kernel detector, through what the runtime offers. */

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

const claims = new WeakMap<object, Set<PortableKeepAlive>>();

/** One claim on a socket. The shortest budget holds, and the owner's setting returns at the end. */
export class PortableKeepAlive {
  readonly #control: KeepAliveControl;
  readonly #peerTimeout: number;
  #ownersIdle: number | undefined;

  constructor(control: KeepAliveControl, peerTimeout: number) {
    this.#control = control;
    this.#peerTimeout = peerTimeout;
    claims.set(control.socket, (claims.get(control.socket) ?? new Set()).add(this));
    this.#apply();
  }

  /** Sets ours again if the owner has changed its own, which overwrote ours. */
  enforce(): void {
    if (this.#control.ownersIdle?.() !== this.#ownersIdle) this.#apply();
  }

  /** `restore` is for a socket that may live on. */
  release(restore: boolean): void {
    if (claims.get(this.#control.socket)!.delete(this) && restore) this.#apply();
  }

  #apply(): void {
    const ownersIdle = this.#ownersIdle = this.#control.ownersIdle?.();
    let plan = ownersIdle === undefined ? undefined : SYSTEM_PLAN;
    if (ownersIdle) plan = { idle: ownersIdle, interval: 1, count: 10 };
    for (const claim of claims.get(this.#control.socket)!) {
      if (claim.#peerTimeout === Infinity) continue;
      const ours = portableKeepAlivePlan(claim.#peerTimeout);
      if (plan === undefined || ours.idle < plan.idle) plan = ours;
    }
    this.#control.set(plan);
  }
}
