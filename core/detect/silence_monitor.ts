import { now, Timer } from "../base/clock.ts";
import type { ClaimRank } from "./claims.ts";
import { KeepAlive, type KeepAliveClaim } from "./keep_alive.ts";
import type { TcpCounters, TcpSocket } from "./kernel.ts";
import {
  answerDue,
  FEW_PROBES,
  hasOutput,
  idleCheckDue,
  isZeroWindow,
  LEAST_PATIENT_BUDGET,
  mayBeInAcceptQueue,
  nextProbeIn,
  PROBE_GAP,
  probesAtZeroWindow,
  silenceLimit,
} from "./silence.ts";
import { SilenceRecord } from "./silence_record.ts";

/** Most requests end sooner than this, and their sockets are never tuned. */
export const TUNING_DELAY = 200;
/** A verdict waits for this many probes, if a blocked event loop has kept them from being sent. */
const ENOUGH_PROBES = 12;
/** How soon a probe that has just been asked for is looked at, and then its answer. */
const PROBE_LOOK = 30;
/** The share of the budget for which a check can be put off. */
const LONGEST_GAP = 0.6;

export interface SilenceListener {
  /** Whether nobody else tunes the socket, and every write is told to `wrote()`. */
  readonly exclusive?: boolean;
  /** Whether the socket is to live on after a verdict, which must then leave few probes counted. */
  readonly trial?: boolean;
  vanished(silentMs: number): void;
  /** Told at each check after the peer's FIN. Returns `true` if it has stopped the monitor. */
  stopsAtFin?(): boolean;
  /** Told at each check whether the peer's window is shut. Returns whether back-off is capped. */
  capsBackOff?(zeroWindow: boolean): boolean;
  ownerWantsKeepAlive?(): boolean | undefined;
}

/**
 * Has the kernel ask a quiet peer whether it is there, and reports one that does not answer within
 * `peerTimeout`. A healthy socket is checked about once for every two probes.
 */
export class SilenceMonitor implements KeepAliveClaim {
  readonly peerTimeout: number;
  readonly rank: ClaimRank;
  readonly #socket: TcpSocket;
  readonly #listener: SilenceListener;
  readonly #keepAlive: KeepAlive;
  readonly #timer = new Timer(() => this.#check());
  readonly #record = new SilenceRecord();
  /** Whether the last check found the peer answering, with keepalive in place. */
  #calm = false;
  /** The silence at which the last calm check meant the next to be. */
  #checkDue = 0;
  #wrote = false;
  /** Whether the next check has been put off until well into the budget. */
  #postponed = false;

  /** `delay` is the time until the socket is first looked at, and tuned. */
  constructor(
    socket: TcpSocket,
    peerTimeout: number,
    rank: ClaimRank,
    listener: SilenceListener,
    delay = Math.min(TUNING_DELAY, peerTimeout / 40),
  ) {
    this.peerTimeout = peerTimeout;
    this.rank = rank;
    this.#socket = socket;
    this.#listener = listener;
    this.#keepAlive = KeepAlive.claim(socket, this);
    this.#timer.after(delay);
  }

  ownerWantsKeepAlive(): boolean | undefined {
    return this.#listener.ownerWantsKeepAlive?.();
  }

  givenUp(): void {
    if (this.rank === "protection") return;
    const tcp = this.#socket.counters();
    this.#listener.vanished(tcp ? Math.min(tcp.sinceLastAckMs, tcp.sinceLastDataMs) : 0);
  }

  /** Output can meet a shut window, whose back-off has to be capped in time. */
  wrote(): void {
    this.#wrote = true;
    if (this.#postponed) this.#timer.after(0);
    this.#postponed = false;
  }

  /** `restore` is for a socket that may live on. */
  stop(restore: boolean): void {
    this.#timer.cancel();
    this.#postponed = false;
    this.#keepAlive.release(this, restore);
  }

  #check(): void {
    const tcp = this.#socket.counters();
    const { peerTimeout } = this;
    // A sweep may find the socket again under another descriptor, and otherwise stops its monitor.
    if (tcp === undefined && this.rank === "protection") this.#timer.after(peerTimeout / 4);
    if (tcp === undefined || tcp.state === "CLOSE") return;
    if (tcp.state === "CLOSE_WAIT" && !hasOutput(tcp) && this.#listener.stopsAtFin?.()) return;
    if (peerTimeout === Infinity) return void this.#keepAlive.enforce(this, false);
    const time = now();
    const silence = this.#record.update(tcp, time, LONGEST_GAP * peerTimeout);
    const due = answerDue(peerTimeout, tcp);
    const capped = this.#listener.capsBackOff?.(isZeroWindow(tcp)) ?? false;
    const wrote = this.#wrote;
    this.#wrote = this.#postponed = false;
    if (silence >= due) return this.#inquire(tcp, time, capped);

    const idle = this.#calm && !hasOutput(tcp);
    this.#checkDue = idle ? idleCheckDue(peerTimeout, tcp) : due;
    if (!this.#calm) this.#keepAlive.enforce(this, false);
    this.#calm = true;
    // With no owner to overwrite keepalive and no output, the kernel's own probes do for a while.
    this.#postponed = !wrote && !hasOutput(tcp) && this.#listener.exclusive === true;
    const gap = Math.max(this.#checkDue, this.#postponed ? LONGEST_GAP * peerTimeout : 0);
    this.#timer.after(gap - silence);
  }

  /** The peer should have been heard by now. Asks it again when that is due, or gives the verdict. */
  #inquire(tcp: TcpCounters, time: number, capped: boolean): void {
    const { peerTimeout } = this;
    const record = this.#record;
    const due = answerDue(peerTimeout, tcp);
    const wasProbing = this.#keepAlive.enforce(this, tcp.probes > 0 && !hasOutput(tcp)) &&
      this.#calm;
    this.#calm = false;
    if (wasProbing && tcp.probes > 0 && !isZeroWindow(tcp)) {
      record.firstAskedAt = Math.min(record.firstAskedAt, record.heardAt + due);
    }
    // Silence during which nobody was asking does not count, beyond the time until we meant to look.
    const unasked = Math.max(due, this.#checkDue);
    const start = Math.max(record.heardAt, Math.min(record.firstAskedAt, time) - unasked);
    const probing = this.#mayProbe(tcp);
    // Many probes and no way to send: the kernel is about to give up, and we have to be first.
    const pressed = !probing && tcp.probes > FEW_PROBES && !isZeroWindow(tcp);
    const left = start + (pressed ? peerTimeout : silenceLimit(peerTimeout)) - time;
    if (left <= 0 && this.#isProven(tcp, probing, capped)) {
      if (this.#isOutranked()) return this.#timer.after(peerTimeout / 16);
      return this.#listener.vanished(time - record.heardAt);
    }
    let wait = peerTimeout / (isZeroWindow(tcp) ? 16 : left > 0 ? 32 : 64);
    if (probing) wait = Math.min(wait, this.#probeIfDue(tcp, time, start, left));
    this.#timer.after(left > 0 ? Math.min(wait, left) : wait);
  }

  #isOutranked(): boolean {
    return this.rank === "protection" && this.#keepAlive.hasNamedClaim();
  }

  /** With no route a probe would be counted against the socket, and never leave. */
  #mayProbe(tcp: TcpCounters): boolean {
    if (tcp.probes === 0 || hasOutput(tcp) || !this.#keepAlive.isOurs) return false;
    return !(this.#listener.trial && tcp.probes >= FEW_PROBES - 1) && this.#socket.hasRoute();
  }

  /** Returns the time until there is more to do. */
  #probeIfDue(tcp: TcpCounters, time: number, start: number, left: number): number {
    const { countedAt, awaitsAnswer } = this.#record;
    if (awaitsAnswer) return 2 * (tcp.rttMs + PROBE_LOOK);
    const wait = countedAt + nextProbeIn(tcp.probes, start + this.peerTimeout - countedAt) - time;
    if (wait > 0) return wait;
    // The answer would come after the verdict.
    if (left < 2 * tcp.rttMs + 4 * PROBE_LOOK && this.#isProven(tcp, true, false)) return PROBE_GAP;
    if (this.#isOutranked()) return Infinity;
    this.#keepAlive.probeNow();
    return PROBE_LOOK;
  }

  /** Silence alone proves nothing: the peer has to have been asked, and to have had time to answer. */
  #isProven(tcp: TcpCounters, probing: boolean, capped: boolean): boolean {
    const { peerTimeout } = this;
    const record = this.#record;
    if (mayBeInAcceptQueue(tcp)) return false;
    const least = isZeroWindow(tcp) && !capped ? probesAtZeroWindow(peerTimeout) : 2;
    const probes = tcp.probes - (record.awaitsAnswer ? 1 : 0);
    if (probes < least && !record.isOutputIgnored(tcp)) return false;
    if (peerTimeout < LEAST_PATIENT_BUDGET) return true;
    if (probing && probes < ENOUGH_PROBES) return false;
    return record.provesOutage(tcp, peerTimeout / 2 + tcp.rttMs);
  }
}
