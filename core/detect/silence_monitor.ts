import { now, Timer } from "../base/clock.ts";
import { KeepAlive, type KeepAliveClaim } from "./keep_alive.ts";
import type { TcpCounters, TcpSocket } from "./kernel.ts";
import {
  isUnanswered,
  isZeroWindow,
  keepAlivePlan,
  probesAtZeroWindow,
  silenceLimit,
  silenceOf,
} from "./silence.ts";

/** Most requests end sooner than this, and their sockets are never tuned. */
const TUNING_DELAY = 200;
const ANSWER_MARGIN = 50;

export interface SilenceListener {
  /** Whether nobody else tunes the socket, and every write is told to `wrote()`. */
  readonly exclusive?: boolean;
  vanished(): void;
  /** Told at each check whether the peer's window is shut. Returns whether back-off is capped. */
  capsBackOff?(zeroWindow: boolean): boolean;
  ownerWantsKeepAlive?(): boolean | undefined;
}

/**
 * Has the kernel ask a quiet peer whether it is there, and reports one that does not answer within
 * `peerTimeout`. A healthy socket is checked about once for each probe.
 */
export class SilenceMonitor implements KeepAliveClaim {
  readonly peerTimeout: number;
  readonly fallback: boolean;
  readonly #socket: TcpSocket;
  readonly #listener: SilenceListener;
  readonly #keepAlive: KeepAlive;
  readonly #timer = new Timer(() => this.#check());
  #checkedAt = -Infinity;
  /** The part of the present silence during which nobody was asking the peer. */
  #unasked = 0;
  #probes = 0;
  /** When the present count of probes was first seen. */
  #probedAt = 0;
  #inFlight = false;
  #wrote = false;
  /** Whether the next check has been put off to the time of a verdict. */
  #postponed = false;

  /** With `fallback`, it does not judge a socket while any other monitor has it. */
  constructor(socket: TcpSocket, peerTimeout: number, listener: SilenceListener, fallback = false) {
    this.peerTimeout = peerTimeout;
    this.fallback = fallback;
    this.#socket = socket;
    this.#listener = listener;
    this.#keepAlive = KeepAlive.claim(socket, this);
    this.#timer.after(Math.min(TUNING_DELAY, peerTimeout / 40));
  }

  ownerWantsKeepAlive(): boolean | undefined {
    return this.#listener.ownerWantsKeepAlive?.();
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
    if (tcp === undefined) return this.fallback ? this.#timer.after(peerTimeout / 4) : undefined;
    if (tcp.state === "CLOSE") return;
    if (peerTimeout === Infinity) return void this.#keepAlive.enforce(this);
    const { idle, interval } = keepAlivePlan(peerTimeout);
    const silence = silenceOf(tcp);
    // By this time a live peer has been asked, and has answered.
    const answerDue = idle * 1000 + Math.min(interval * 1000, peerTimeout / 20);
    const first = this.#checkedAt === -Infinity;
    const wasAsking = !first && silence < answerDue || this.#keepAlive.enforce(this);
    this.#account(tcp, wasAsking && !first, idle * 1000);
    const capped = this.#listener.capsBackOff?.(isZeroWindow(tcp));
    const limit = silenceLimit(peerTimeout);
    // With no owner to overwrite keepalive and no output, nothing needs doing before a verdict.
    const quiet = !this.#wrote && tcp.unsentBytes === 0 && silence < answerDue;
    this.#postponed = quiet && this.#listener.exclusive === true;
    this.#wrote = false;
    if (silence < answerDue) {
      return this.#timer.after((this.#postponed ? limit : answerDue) - silence);
    }

    const left = limit - (silence - this.#unasked);
    const least = isZeroWindow(tcp) && !capped ? probesAtZeroWindow(peerTimeout) : 2;
    // The newest probe does not count while its answer may still be on the way.
    const probes = now() - this.#probedAt < 2 * tcp.rttMs + ANSWER_MARGIN ? least + 1 : least;
    if (left > 0) this.#timer.after(Math.min(left, limit / 16));
    else if (!isUnanswered(tcp, probes)) this.#timer.after(limit / 32);
    else if (this.fallback && this.#keepAlive.isClaimed()) this.#timer.after(limit / 16);
    else this.#listener.vanished();
  }

  /** Notes the time since the last check as unasked, if nothing shows that the peer was asked. */
  #account(tcp: TcpCounters, wasAsking: boolean, idle: number): void {
    const silence = silenceOf(tcp);
    const time = now();
    const elapsed = time - this.#checkedAt;
    const sameSilence = silence >= elapsed;
    if (!sameSilence) this.#unasked = 0;
    const asked = wasAsking || (sameSilence && (this.#inFlight || tcp.probes > this.#probes));
    if (!asked) this.#unasked += Math.min(elapsed, Math.max(silence - idle, 0));
    this.#checkedAt = time;
    if (tcp.probes !== this.#probes) this.#probedAt = this.#checkedAt;
    this.#probes = tcp.probes;
    this.#inFlight = tcp.segmentsInFlight > 0;
  }
}
