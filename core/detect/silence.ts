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

/**
 * A quiet peer is first asked after a third of the budget, and then some twenty times. A link that
 * loses a fifth of its packets loses all of those less than once in a hundred million silences.
 */
export function keepAlivePlan(peerTimeout: number): KeepAlivePlan {
  const seconds = (ms: number): number => clamp(Math.floor(ms / 1000), 1, MAX_SECONDS);
  return { idle: seconds(peerTimeout / 3), interval: seconds(peerTimeout / 24), count: MAX_PROBES };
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
 * The silence that counts as proof. Half of the 25% allowance lets the last probe be answered,
 * and the other half is left for a busy event loop.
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

export function silenceOf(tcp: TcpCounters): number {
  return Math.min(tcp.sinceLastAckMs, tcp.sinceLastDataMs);
}

/** Output waits and none is in flight. Window probes then take the place of keepalive. */
export function isZeroWindow(tcp: TcpCounters): boolean {
  return tcp.unsentBytes > 0 && tcp.segmentsInFlight === 0;
}

/** Whether the peer has been asked, and has had time to answer. Silence alone proves nothing. */
export function isUnanswered(tcp: TcpCounters, leastProbes: number): boolean {
  if (tcp.probes >= leastProbes) return true;
  if (tcp.segmentsInFlight === 0 || tcp.sinceLastSendMs >= silenceOf(tcp)) return false;
  return tcp.retransmits > 0 || tcp.sinceLastSendMs > 2 * tcp.rttMs + 200;
}

function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}
