import type { CloseInfo } from "./close_info.ts";

/** What is known about the other end. */
export interface Peer {
  /** Resolves when the connection or request has ended. Never rejects. */
  readonly closed: Promise<CloseInfo>;
  /** What {@linkcode Peer.closed} resolves with, or `undefined` until then. */
  readonly closeInfo: CloseInfo | undefined;
  /** Aborts with a `HangupError` for every reason but `"complete"`. */
  readonly signal: AbortSignal;
  /**
   * Calls `listener` once, at the end; in a microtask if that has already come.
   * Returns a function that removes it.
   */
  onClose(listener: (info: CloseInfo) => void): () => void;
  /** Looks now, without reading or sending a byte. */
  probe(): Promise<"open" | "closed" | "unknown">;
  /** The kernel's view of a TCP socket. `undefined` without the kernel detector. */
  tcpInfo(): TcpInfo | undefined;
}

/** Observes something that other code owns. Never consumes its data, nor closes it unasked. */
export interface Watch extends Peer, Disposable {
  /** Stops watching. Nothing is reported afterwards, so `closed` stays as it is. */
  stop(): void;
}

/** A snapshot of a TCP socket. */
export interface TcpInfo {
  /** `"CLOSE_WAIT"` after the peer's FIN; `"CLOSE"` after a reset. */
  state:
    | "ESTABLISHED"
    | "SYN_SENT"
    | "SYN_RECV"
    | "FIN_WAIT1"
    | "FIN_WAIT2"
    | "TIME_WAIT"
    | "CLOSE"
    | "CLOSE_WAIT"
    | "LAST_ACK"
    | "LISTEN"
    | "CLOSING";
  /** The smoothed round-trip time. */
  rttMs: number;
  /** The time since the peer's machine last acknowledged anything. */
  sinceLastAckMs: number;
  /** Bytes that arrived and wait for the application, in the kernel or read ahead. */
  unreadBytes: number;
  /** Bytes in the kernel that the peer has not acknowledged, sent or not. */
  unackedBytes: number;
}

/** One end of a TCP or Unix socket. */
export type Address = { hostname: string; port: number } | { path: string };

/** Both ends of a TCP connection. */
export interface SocketEnds {
  /** This process's end. */
  readonly localAddress: { hostname: string; port: number };
  /** The peer's end. */
  readonly remoteAddress: { hostname: string; port: number };
}
