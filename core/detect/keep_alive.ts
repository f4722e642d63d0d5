/**
 * The one policy for a socket's keepalive, where the kernel can be asked. No setting of ours makes
 * the kernel give up on a peer before we do, the settings follow the claims that remain, and the
 * owner's come back when none does.
 */

import { budgetOf, type Claim, isNamed } from "./claims.ts";
import type { SocketOptions, TcpSocket } from "./kernel.ts";
import { type KeepAlivePlan, keepAlivePlan, MAX_PROBES, silenceLimit } from "./silence.ts";
import { NO_MEMBERS, withMember, withoutMember } from "../base/lists.ts";

/**
 * `TCP_SYNCNT` has no effect on a connected socket, so it serves as a mark that other threads and
 * other copies of Hangup can read: this number, plus one for each that has a named claim.
 */
const MARK_BASE = 64;

/**
 * The owner can set a probe count at any moment, and the kernel would hold our unanswered probes
 * against it. It ignores that count while `TCP_USER_TIMEOUT` is set. This value is the kernel's own
 * default patience with output, and odd enough to be known for ours.
 */
export const SHIELD = 924_601;

/** One user's need to have the peer asked. */
export interface KeepAliveClaim extends Claim {
  /** Another user has found the peer gone, and is ending the socket. */
  givenUp(): void;
  /** Whether the owner has turned keepalive on. While ours is on, the kernel cannot show that. */
  ownerWantsKeepAlive?(): boolean | undefined;
}

interface Values extends KeepAlivePlan {
  readonly on: boolean;
}

const tunings = new Map<number, KeepAlive>();

export class KeepAlive {
  #socket: TcpSocket;
  #claims: readonly KeepAliveClaim[] = NO_MEMBERS;
  #owners: Values | undefined;
  /** What the socket had when we last left it. Any difference is someone else's doing. */
  #last: Values | undefined;
  #marked = false;
  #synCount = 0;

  /** Adds a claim. It takes effect at the next `enforce()`. */
  static claim(socket: TcpSocket, claim: KeepAliveClaim): KeepAlive {
    let tuning = tunings.get(socket.id);
    if (tuning === undefined) tunings.set(socket.id, tuning = new KeepAlive(socket));
    // A protection's socket is safe to use whichever thread owns it, so it is preferred.
    else if (claim.rank === "protection") tuning.#socket = socket;
    tuning.#claims = withMember(tuning.#claims, claim);
    return tuning;
  }

  /** Tells every claim on a socket that its peer has been given up. */
  static givenUp({ id }: TcpSocket): void {
    for (const claim of tunings.has(id) ? tunings.get(id)!.#claims : []) claim.givenUp();
  }

  private constructor(socket: TcpSocket) {
    this.#socket = socket;
  }

  /** Whether the settings on the socket are Hangup's, and not the owner's. */
  get isOurs(): boolean {
    return this.#last?.on === true && this.#last.count === MAX_PROBES;
  }

  /**
   * Sets what the claims need, over whatever the owner has set since. `unanswered` says that probes
   * are going unanswered. Returns whether the socket was probing as often as `claim` needs already.
   */
  enforce(claim: KeepAliveClaim, unanswered: boolean): boolean {
    const found = this.#socket.withOptions((options) => this.#apply(options, claim, unanswered));
    const { idle } = keepAlivePlan(claim.peerTimeout);
    return !!found?.on && Math.max(found.idle, found.interval) <= idle;
  }

  /** Setting the idle time restarts the kernel's timer, which for an overdue peer fires at once. */
  probeNow(): void {
    this.#socket.withOptions((options) => options.set("keepIdle", this.#last!.idle));
  }

  /** Whether any thread has a named claim on the socket. */
  hasNamedClaim(): boolean {
    return this.#claims.some(isNamed) ||
      !!this.#socket.withOptions((options) => options.get("synCount") > MARK_BASE);
  }

  /** `restore` is for a socket that may live on. */
  release(claim: KeepAliveClaim, restore: boolean): void {
    this.#claims = withoutMember(this.#claims, claim);
    if (this.#claims.length === 0) tunings.delete(this.#socket.id);
    if (!restore || this.#last === undefined) return;
    this.#socket.withOptions((options) => this.#apply(options, claim, false));
  }

  /** Returns what it found. */
  #apply(options: SocketOptions, caller: KeepAliveClaim, unanswered: boolean): Values {
    const found = read(options);
    const foreign = this.#mark(options, this.#claims.some(isNamed));
    const owners = this.#owners = this.#ownersValues(found, foreign, caller);
    const budget = budgetOf(this.#claims, foreign);
    const userTimeout = options.get("userTimeout");
    let wanted = planFor(budget, unanswered, owners, userTimeout === SHIELD ? 0 : userTimeout);
    if (foreign && found.on && found.count === MAX_PROBES) {
      if (wanted === undefined || found.idle <= wanted.idle) wanted = found;
    }
    write(options, found, this.#last = wanted ?? this.#restored(owners, found));
    const shielded = unanswered && wanted !== undefined && 2 * budget < SHIELD;
    if (userTimeout === (shielded ? 0 : SHIELD)) options.set("userTimeout", shielded ? SHIELD : 0);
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
    if (found.count !== MAX_PROBES && !this.isOurs) return found;
    const probes = owners.on ? this.#socket.counters()?.probes ?? 0 : 0;
    return { ...owners, count: Math.min(owners.count + probes, MAX_PROBES - 1) };
  }
}

/** `undefined` where the owner's own settings should stand. */
function planFor(
  peerTimeout: number,
  unanswered: boolean,
  owners: Values,
  userTimeout: number,
): Values | undefined {
  if (peerTimeout === Infinity) return undefined;
  const ownersLimit = (owners.idle + owners.interval * owners.count) * 1000;
  if (owners.on && ownersLimit <= peerTimeout) return undefined;
  // With `TCP_USER_TIMEOUT`, the kernel gives up at the first unanswered probe after that time.
  if (userTimeout > 0 && userTimeout < silenceLimit(peerTimeout)) return undefined;
  const { idle, interval, count } = keepAlivePlan(peerTimeout, unanswered);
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
  // Without it the timer would stay where a longer interval has put it.
  const sooner = to.on && (!from.on || to.interval < from.interval);
  if (to.idle !== from.idle || sooner) options.set("keepIdle", to.idle);
}

function same(a: Values, b: Values): boolean {
  return a.on === b.on && a.idle === b.idle && a.interval === b.interval && a.count === b.count;
}
