/** A connection begins with its number, ending, payload size and server, padded to this. */
export const HEADER_BYTES = 32;

/**
 * What the server must be told of each ending.
 * @type {Record<string, string>}
 */
export const REASONS = {
  "fin": "eof",
  "rst": "reset",
  "half-close": "eof",
  "close": "local",
  "abort": "local",
  "mid-write": "reset",
  "complete": "complete",
  "vanish": "timeout",
  "drained": "complete",
  "forced": "local",
};

/** @type {Record<string, string[]>} */
export const ENDINGS = {
  connection: ["fin", "rst", "half-close", "close", "abort", "mid-write"],
  request: ["fin", "rst", "half-close", "complete", "abort", "mid-write"],
};

/**
 * The endings that take seconds or a server of their own, and so come once in a while. "unwatched"
 * is a peer that vanishes from a plain socket, which only `protect()` ends.
 * @type {Record<string, string[]>}
 */
export const RARE_ENDINGS = {
  connection: ["vanish", "unwatched"],
  request: ["vanish", "drained", "forced"],
};

export const PEER_TIMEOUT = 2000;
