/**
 * What connections and watches both take. Times are in ms, and `Infinity` turns a limit off.
 */
export interface Options {
  /** The peer's FIN ends reading only, and `closed` waits for the real end. Default `false`. */
  allowHalfOpen?: boolean | undefined;
  /** Bytes of unread input that are held so that a close behind them is seen. Default 1 MiB. */
  readAhead?: number | undefined;
  /**
   * For connections. A write that finds more than this many bytes queued aborts the connection, as
   * `"error"` with the cause `ERR_WRITE_LIMIT`. No limit by default.
   */
  writeLimit?: number | undefined;
  /** A vanished peer is reported within this time, +25%. At least 2000. Default 30 000. */
  peerTimeout?: number | undefined;
  /** Reports `"timeout"` when no byte arrives for this long. Off by default. */
  idleTimeout?: number | undefined;
  /**
   * Reports `"timeout"` when output is waiting and the peer has taken none of it for this long. A
   * `Connection` is then aborted, and a watch ends its target only with `destroy`. Off by default.
   */
  sendTimeout?: number | undefined;
  /** Writes to a quiet connection, so that a closed peer gives itself away. Off by default. */
  writeProbe?: {
    /** How long either direction may be quiet. */
    interval: number;
    /** A no-op in your protocol. Without one, a socket gets a zero-length write. */
    payload?: Uint8Array | string | undefined;
    /** On node:http, sends `102 Processing` until the headers are written. Default `false`. */
    processing?: boolean | undefined;
  } | undefined;
  /** The silence after which a closing connection is released. Default 5000. */
  lingerTimeout?: number | undefined;
  /** How long `close()` bears with a flush that is stuck, or with draining. Default 30 000. */
  closeTimeout?: number | undefined;
  /** Uses the kernel detector where it is available. Default `true`. */
  kernel?: boolean | undefined;
  /**
   * For watches. Ends a socket whose peer has vanished, and a response whose peer has left, so
   * that the owner's own code hears of it. Default `false`.
   */
  destroy?: boolean | undefined;
  /**
   * For watches of a node `res`. When the response will not get out, destroys each stream that is
   * piped into it and into nothing else, and the response with them. Default `false`.
   */
  destroySources?: boolean | undefined;
  /** Aborts a `Connection`, closes a `Listener`, stops a `Watch`. */
  signal?: AbortSignal | undefined;
}
