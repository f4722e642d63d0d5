/**
 * The one policy for a socket's keepalive, where the kernel can be asked. No setting of ours makes
 * the kernel give up on a peer before we do, the settings follow the claims that remain, and the
 * owner's come back when none does.
 */

import type { SocketOptions, TcpSocket } from "./kernel.ts";
import { type KeepAlivePlan, keepAlivePlan, MAX_PROBES, silenceLimit } from "./silence.ts";

/**
 * `TCP_SYNCNT` has no effect on a connected socket, so it serves as a mark that other threads and
 * other copies of Hangup can read: this number, plus one for each that has a claim.
 */
const MARK_BASE = 64;

/** One user's need to have the peer asked. */
export interface KeepAliveClaim {
  readonly peerTimeout: number;
  /** A fallback counts only while the socket has no other claim. */
  readonly fallback?: boolean | undefined;
  /** Whether the owner has turned keepalive on. While ours is on, the kernel cannot show that. */
  ownerWantsKeepAlive?(): boolean | undefined;
}

interface Values extends KeepAlivePlan {
  readonly on: boolean;
}

const tunings = new Map<number, KeepAlive>();

export class KeepAlive {
  #socket: TcpSocket;
  #claims: KeepAliveClaim[] = [];
  #owners: Values | undefined;
  /** What the socket had when we last left it. Any difference is someone else's doing. */
  #last: Values | undefined;
  #marked = false;
  #synCount = 0;

  /** Adds a claim. It takes effect at the next `enforce()`. */
  static claim(socket: TcpSocket, claim: KeepAliveClaim): KeepAlive {
    let tuning = tunings.get(socket.id);
    if (tuning === undefined) tunings.set(socket.id, tuning = new KeepAlive(socket));
    // A fallback's socket is safe to use whichever thread owns it, so it is preferred.
    else if (claim.fallback) tuning.#socket = socket;
    tuning.#claims = tuning.#claims.concat(claim);
    return tuning;
  }

  private constructor(socket: TcpSocket) {
    this.#socket = socket;
  }

  /**
   * Sets what the claims need, over whatever the owner has set since. Returns whether the socket
   * was probing a quiet peer as early as `claim` needs already.
   */
  enforce(claim: KeepAliveClaim): boolean {
    const found = this.#socket.withOptions((options) => this.#apply(options, claim));
    return !!found?.on && found.idle <= keepAlivePlan(claim.peerTimeout).idle;
  }

  /** Whether any thread has a claim on the socket that is not a fallback. */
  isClaimed(): boolean {
    return this.#claims.some((claim) => !claim.fallback) ||
      !!this.#socket.withOptions((options) => options.get("synCount") > MARK_BASE);
  }

  /** `restore` is for a socket that may live on. */
  release(claim: KeepAliveClaim, restore: boolean): void {
    this.#claims = this.#claims.filter((other) => other !== claim);
    if (this.#claims.length === 0) tunings.delete(this.#socket.id);
    if (!restore || this.#last === undefined) return;
    this.#socket.withOptions((options) => this.#apply(options, claim));
  }

  /** Returns what it found. */
  #apply(options: SocketOptions, caller: KeepAliveClaim): Values {
    const found = read(options);
    const direct = this.#claims.filter((claim) => !claim.fallback);
    const foreign = this.#mark(options, direct.length > 0);
    const owners = this.#owners = this.#ownersValues(found, foreign, caller);
    const claims = direct.length > 0 || foreign ? direct : this.#claims;
    const budget = claims.reduce((least, claim) => Math.min(least, claim.peerTimeout), Infinity);
    let wanted = planFor(budget, owners, options.get("userTimeout"));
    if (foreign && found.on && found.count === MAX_PROBES) {
      if (wanted === undefined || found.idle <= wanted.idle) wanted = found;
    }
    write(options, found, this.#last = wanted ?? this.#restored(owners, found));
    return found;
  }

  /** Keeps our part of the mark true. Returns whether another thread or copy has a part in it. */
  #mark(options: SocketOptions, marked: boolean): boolean {
    const value = options.get("synCount");
    if (value <= MARK_BASE) this.#synCount = value;
    const others = Math.max(value - MARK_BASE - (this.#marked ? 1 : 0), 0);
    const total = others + (marked ? 1 : 0);
    if (marked !== this.#marked) {
      options.set("synCount", total > 0 ? MARK_BASE + total : this.#synCount || MARK_BASE);
    }
    this.#marked = marked;
    return others > 0;
  }

  /** A runtime's `setKeepAlive` sets either all four values, or just the switch and the delay. */
  #ownersValues(found: Values, foreign: boolean, caller: KeepAliveClaim): Values {
    const last = this.#last;
    let owners = this.#owners;
    if (found.count !== MAX_PROBES) {
      if (last === undefined || !same(found, last)) owners = found;
    } else if (owners === undefined) owners = { ...found, on: false };
    else if (!found.on) owners = { ...owners, on: false };
    else if (!foreign && found.idle !== last!.idle) {
      owners = { ...owners, on: true, idle: found.idle };
    }
    return caller.ownerWantsKeepAlive?.() ? { ...owners!, on: true } : owners!;
  }

  /** The kernel counts our unanswered probes against the owner's limit, so that is raised by them. */
  #restored(owners: Values, found: Values): Values {
    if (found.count !== MAX_PROBES) return found;
    const probes = owners.on ? this.#socket.counters()?.probes ?? 0 : 0;
    return { ...owners, count: Math.min(owners.count + probes, MAX_PROBES - 1) };
  }
}

/** `undefined` where the owner's own settings should stand. */
function planFor(peerTimeout: number, owners: Values, userTimeout: number): Values | undefined {
  if (peerTimeout === Infinity) return undefined;
  const ownersLimit = (owners.idle + owners.interval * owners.count) * 1000;
  if (owners.on && ownersLimit <= peerTimeout) return undefined;
  // With `TCP_USER_TIMEOUT`, the kernel gives up at the first unanswered probe after that time.
  if (userTimeout > 0 && userTimeout < silenceLimit(peerTimeout)) return undefined;
  const { idle, interval, count } = keepAlivePlan(peerTimeout);
  return { on: true, idle: owners.on ? Math.min(owners.idle, idle) : idle, interval, count };
}

function read(options: SocketOptions): Values {
  return {
    on: options.get("keepAlive") !== 0,
    idle: options.get("keepIdle"),
    interval: options.get("keepInterval"),
    count: options.get("keepCount"),
  };
}

function write(options: SocketOptions, from: Values, to: Values): void {
  if (to.on !== from.on) options.set("keepAlive", Number(to.on));
  if (to.count !== from.count) options.set("keepCount", to.count);
  if (to.interval !== from.interval) options.set("keepInterval", to.interval);
  // Last, because this sets the kernel's timer by the silence so far, and may probe at once.
  if (to.idle !== from.idle || (to.on && !from.on)) options.set("keepIdle", to.idle);
}

function same(a: Values, b: Values): boolean {
  return a.on === b.on && a.idle === b.idle && a.interval === b.interval && a.count === b.count;
}
