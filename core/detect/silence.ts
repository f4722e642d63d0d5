/**
 * How `peerTimeout` is spent: when to ask the peer's machine whether it is there, and when its
 * silence is proof that it is not.
 *
 * `TCP_USER_TIMEOUT` looks like the tool for this, but it also kills a live peer that has stopped
 * reading. A live machine answers every probe and retransmission, even at a zero window.
 */

import type { TcpCounters } from "./kernel.ts";

/** Keepalive settings. Times are in seconds. */
export interface KeepAlivePlan {
  readonly idle: number;
  readonly interval: number;
  readonly count: number;
}

/** The most that Linux allows. It puts the kernel's own verdict far behind ours. */
export const MAX_PROBES = 127;
const MAX_SECONDS = 32_767;

/** From this budget up, an outage shorter than half of it never counts as a loss. */
export const LEAST_PATIENT_BUDGET = 10_000;

/**
 * When the first probe is due follows from the two promises. Retransmissions double, so once an
 * outage has lasted half the budget, the next one can take the other half to come. That leaves the
 * 25% allowance for the quiet before the first question, less a second for coarse kernel timers.
 *
 * After an answer the kernel still waits out `interval`, so that is no longer than `idle`. While
 * probes go unanswered it is longer, and `nextProbeIn` decides on any more.
 */
export function keepAlivePlan(peerTimeout: number, unanswered = false): KeepAlivePlan {
  const quiet = Math.min(peerTimeout / 6, peerTimeout / 5 - 800);
  const idle = clamp(Math.floor(quiet / 1000), 1, MAX_SECONDS);
  const interval = unanswered ? clamp(Math.ceil(peerTimeout / 4000), 1, MAX_SECONDS) : idle;
  return { idle, interval, count: MAX_PROBES };
}

/** The silence by which a live peer has been probed and has answered. Timers run up to 1/8 late. */
export function answerDue(peerTimeout: number, { rttMs }: TcpCounters): number {
  return keepAlivePlan(peerTimeout).idle * 1125 + 50 + Math.min(rttMs, peerTimeout / 40);
}

/**
 * The silence at which an idle socket is looked at. Skipping one probe halves the cost of a large
 * table. If the owner has turned keepalive off meanwhile, over half of a patient budget is still left
 * in which to ask.
 */
export function idleCheckDue(peerTimeout: number, tcp: TcpCounters): number {
  const skipped = peerTimeout < LEAST_PATIENT_BUDGET ? 0 : keepAlivePlan(peerTimeout).idle * 1125;
  return answerDue(peerTimeout, tcp) + skipped;
}

/** `tcp_retries2` by default, and the shortest retransmission timeout. */
const KERNEL_RETRIES = 15;
const LEAST_RTO = 200;
/** Linux answers one keepalive probe in 500 ms at most (`tcp_invalid_ratelimit`). */
export const PROBE_GAP = 550;
/** With this many unanswered probes, the kernel still tries a new write for 25 s. */
export const FEW_PROBES = 8;

/**
 * The ms from the last unanswered probe to the next, with `left` ms of the budget to go from there.
 *
 * A lossy link needs many probes: at 20% loss each one fails 36% of the time. But the kernel keeps
 * one count for them and for its tries at output that cannot be sent, as when the route is gone,
 * and at `tcp_retries2` it ends the socket. So each probe is held back until the tries that would
 * remain outlast the budget.
 */
export function nextProbeIn(probes: number, left: number): number {
  const tries = KERNEL_RETRIES - probes;
  const kernelWouldWait = 0.9 * LEAST_RTO * (2 ** Math.max(tries, 0) - 1);
  return Math.max(left / Math.max(tries, 1), left - kernelWouldWait, PROBE_GAP);
}

/**
 * For when only the runtime's `setKeepAlive` is at hand, and the kernel gives the verdict. Most
 * runtimes take just the delay and then send ten probes a second apart, so the delay leaves room
 * for those where it can.
 */
export function portableKeepAlivePlan(peerTimeout: number): KeepAlivePlan {
  const budget = Math.ceil(peerTimeout / 1000);
  const idle = clamp(Math.max(budget - 10, Math.floor(budget / 3)), 1, MAX_SECONDS);
  return { idle, interval: 1, count: clamp(budget - idle, 2, 10) };
}

/**
 * The longest gap between probes of a zero window, in ms. The kernel gives up after fifteen gaps,
 * which is later than our verdict.
 */
export function backOffCap(peerTimeout: number): number {
  return clamp(Math.ceil(peerTimeout / 10), 1000, 120_000);
}

/**
 * The silence that a verdict needs. Half of the 25% allowance lets the last probes be answered,
 * and the other half is left for a late retransmission or a busy event loop.
 */
export function silenceLimit(peerTimeout: number): number {
  return peerTimeout * 1.125;
}

/**
 * The unanswered probes that prove a loss at a zero window whose back-off has no cap. They can be
 * minutes apart, so time proves nothing there, and each one may have been lost by chance.
 */
export function probesAtZeroWindow(peerTimeout: number): number {
  return clamp(Math.floor(peerTimeout / 2000), 2, 8);
}

/** Whether output waits in the kernel, which then sends no keepalive probe. */
export function hasOutput(tcp: TcpCounters): boolean {
  return tcp.unsentBytes > 0 || tcp.segmentsInFlight > 0;
}

/** Output that waits with none in flight can also mean that there is no route to send it by. */
export function isZeroWindow(tcp: TcpCounters): boolean {
  return tcp.unsentBytes > 0 && tcp.segmentsInFlight === 0 && !tcp.peerWindow;
}

/** How long Linux tries to connect, by default. */
const CONNECT_TIMEOUT = 127_000;
/** A busy process can take this long to hear that it has connected. */
const AT_ONCE = 250;

/**
 * Whether a connection of ours may still be an attempt. A live server whose accept queue is full
 * completes the handshake with a SYN cookie, and then drops all that follows without a word. So a
 * peer that has taken only the SYN, of a client that wrote at once, gets the time of an attempt.
 */
export function mayBeInAcceptQueue(tcp: TcpCounters): boolean {
  return tcp.bytesAcked === 1 && tcp.bytesReceived <= 1 && tcp.segmentsInFlight > 0 &&
    tcp.busyMs > tcp.sinceLastDataMs - AT_ONCE && tcp.busyMs < CONNECT_TIMEOUT;
}

/** The least time that the kernel has spent retrying its output, from how far it has backed off. */
export function retrySpan(tcp: TcpCounters): number {
  if (tcp.segmentsInFlight > 0) return tcp.rtoMs * (1 - 2 ** -tcp.retransmits);
  return tcp.unsentBytes > 0 && !isZeroWindow(tcp) ? tcp.rtoMs * (2 ** tcp.backOffs - 1) : 0;
}

function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}
