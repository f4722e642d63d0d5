/**
 * How `peerTimeout` is spent: when to ask the peer's machine whether it is there, and when its
 * silence is proof that it is not.
 *
 * `TCP_USER_TIMEOUT` looks like the tool for this, but it also kills a live peer that has stopped
 * reading. A live machine answers every probe and retransmission, even at a zero window.
 */

import type { KeepAlivePlan, TcpSample } from "./kernel.ts";

/**
 * A quiet peer is first asked after a third of the budget. An outage of a quarter of it can
 * double through back-off, and the answer still comes in time. The kernel's own verdict is put off
 * to twice the budget, so that a watch reports without the socket being killed.
 */
export function keepAlivePlan(peerTimeout: number): KeepAlivePlan {
  const seconds = (share: number, most: number): number =>
    Math.min(Math.max(Math.floor(peerTimeout * share / 1000), 1), most);
  return {
    idle: seconds(1 / 3, 32_767),
    interval: seconds(1 / 6, 32_767),
    count: 20,
    backOffLimit: seconds(1 / 3, 120),
  };
}

/**
 * For when only the runtime's `setKeepAlive` is at hand, and the kernel gives the verdict. Most
 * runtimes take just the delay and then send ten probes a second apart, so the delay leaves room
 * for those where it can.
 */
export function portableKeepAlivePlan(peerTimeout: number): KeepAlivePlan {
  const budget = Math.ceil(peerTimeout / 1000);
  const idle = Math.min(Math.max(budget - 10, Math.floor(budget / 3), 1), 32_767);
  return { ...keepAlivePlan(peerTimeout), idle, interval: 1, count: Math.min(budget - idle, 10) };
}

/**
 * The silence that counts as proof. Half of the 25% allowance lets the last probe be answered,
 * and the other half is left for a busy event loop.
 */
export function silenceLimit(peerTimeout: number): number {
  return peerTimeout * 1.125;
}

export function silenceOf(sample: TcpSample): number {
  return Math.min(sample.sinceLastAckMs, sample.sinceLastDataMs);
}

/** Whether the peer has been asked, and has had time to answer. Silence alone proves nothing. */
export function isUnanswered(sample: TcpSample): boolean {
  // A single probe may be on its way right now.
  if (sample.probes >= 2) return true;
  if (sample.segmentsInFlight === 0 || sample.sinceLastSendMs >= silenceOf(sample)) return false;
  return sample.retransmits > 0 || sample.sinceLastSendMs > 2 * sample.rttMs + 200;
}
