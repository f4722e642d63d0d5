/** Unpacks `struct tcp_info`. The offsets are those of linux/tcp.h and linux/mptcp.h. */

import type { TcpCounters } from "../../../core/detect/kernel.ts";

/** `tcpi_state`, from 1. */
const STATES = [
  "ESTABLISHED",
  "SYN_SENT",
  "SYN_RECV",
  "FIN_WAIT1",
  "FIN_WAIT2",
  "TIME_WAIT",
  "CLOSE",
  "CLOSE_WAIT",
  "LAST_ACK",
  "LISTEN",
  "CLOSING",
] as const;

export const TCP_INFO_BYTES = 232;
const SUBFLOWS_HEAD = 16;
/** A path manager can add eight subflows to the first. */
const MOST_SUBFLOWS = 9;
export const SUBFLOWS_BYTES = SUBFLOWS_HEAD + MOST_SUBFLOWS * TCP_INFO_BYTES;

/** `length` is how much of the struct this kernel has filled in. */
export function readTcpInfo(view: DataView, at: number, length: number): TcpCounters {
  return {
    state: STATES[view.getUint8(at) - 1] ?? "CLOSE",
    retransmits: view.getUint8(at + 2),
    probes: view.getUint8(at + 3),
    backOffs: view.getUint8(at + 4),
    rtoMs: view.getUint32(at + 8, true) / 1000,
    segmentsInFlight: view.getUint32(at + 24, true),
    sinceLastSendMs: view.getUint32(at + 44, true),
    sinceLastDataMs: view.getUint32(at + 52, true),
    sinceLastAckMs: view.getUint32(at + 56, true),
    rttMs: view.getUint32(at + 68, true) / 1000,
    bytesAcked: uint64(view, at + 120),
    bytesReceived: uint64(view, at + 128),
    segmentsIn: view.getUint32(at + 140, true),
    unsentBytes: view.getUint32(at + 144, true),
    busyMs: uint64(view, at + 168) / 1000,
    peerWindow: length >= TCP_INFO_BYTES ? view.getUint32(at + 228, true) : undefined,
  };
}

/** Fills in the `struct mptcp_subflow_data` that `MPTCP_TCPINFO` expects. */
export function askForSubflows(view: DataView): void {
  [SUBFLOWS_HEAD, 0, 0, TCP_INFO_BYTES].forEach((word, i) => view.setUint32(4 * i, word, true));
}

/** An MPTCP peer is there while any of its paths is, so this gives the one that was heard last. */
export function readSubflows(view: DataView): TcpCounters | undefined {
  const [count, size] = [view.getUint32(4, true), view.getUint32(12, true)];
  return Array.from(
    { length: Math.min(count, MOST_SUBFLOWS) },
    (_, i) => readTcpInfo(view, SUBFLOWS_HEAD + i * size, size),
  ).sort((a, b) => a.sinceLastAckMs - b.sinceLastAckMs)[0];
}

export function uint64(view: DataView, at: number): number {
  return view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;
}
