/** What core asks of an operating system. The kernel detector in runtimes/linux/ supplies it. */

import type { TcpInfo } from "./peer.ts";

/** All that a runtime reveals about which socket is meant. */
export interface SocketName {
  readonly descriptor?: number | undefined;
  readonly local?: { readonly hostname?: string | undefined; readonly port: number } | undefined;
  readonly remote?: { readonly hostname: string; readonly port: number } | undefined;
}

/** Keepalive settings, in seconds. */
export interface KeepAlivePlan {
  readonly idle: number;
  readonly interval: number;
  readonly count: number;
  /** The longest gap between retransmissions, and between probes of a zero window. */
  readonly backOffLimit: number;
}

export interface TcpSample extends TcpInfo {
  readonly sinceLastDataMs: number;
  readonly sinceLastSendMs: number;
  /** Keepalive or window probes that have been sent and not answered. */
  readonly probes: number;
  /** Retransmission timeouts in a row. */
  readonly retransmits: number;
  readonly segmentsInFlight: number;
  readonly bytesAcked: number;
  readonly bytesReceived: number;
  /** The part of `unackedBytes` that has not been sent even once. */
  readonly unsentBytes: number;
}

/**
 * - `"finished"`: the peer has sent FIN.
 * - `"failed"`: an error is pending.
 * - `"closed"`: both directions are over, and no error is pending. One may have been collected.
 */
export type SocketCondition = "open" | "finished" | "failed" | "closed";

/**
 * One user's hold on a socket. Once the runtime has closed the socket, queries give `undefined`
 * and commands do nothing, whoever has the descriptor's number by then.
 */
export interface KernelSocket {
  /** Whether any other hold on the socket is still in force. */
  readonly shared: boolean;
  condition(): SocketCondition | undefined;
  /** `undefined` for a Unix socket too. */
  sample(): TcpSample | undefined;
  /** Calls back once, when the socket breaks, or also at a FIN if `fin` is set. */
  listen(fin: boolean, callback: () => void): void;
  unlisten(): void;
  keepAlive(plan: KeepAlivePlan): void;
  /** Lets this many unread bytes arrive, and so a FIN behind them. */
  growWindow(bytes: number): void;
  /** `undefined` if there is no descriptor to spare, or none that is sure to be closed. */
  duplicate(): SocketDuplicate | undefined;
  /** Sends RST now. The runtime still has to close its descriptor. */
  reset(): void;
  /** Ends the hold, and with `restore` puts the keepalive settings back. Queries go on working. */
  release(restore: boolean): void;
}

/** A second descriptor, which keeps a socket open after its owner has closed the first. */
export interface SocketDuplicate {
  sample(): TcpSample | undefined;
  close(): void;
}

export interface Kernel {
  /** Calls `found` at once if the descriptor is known, else after the next search. */
  find(name: SocketName, found: (socket: KernelSocket | undefined) => void): void;
  /** Runs the next search now. */
  searchNow(): void;
  /** The same, unless the last search was too recent for its cost. */
  searchIfRested(): void;
}

/** Loads the kernel detector on first need. `undefined` where it cannot run. */
export type KernelLoader = () => Kernel | undefined;
