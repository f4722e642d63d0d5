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
};

/** @type {Record<string, string[]>} */
export const ENDINGS = {
  connection: ["fin", "rst", "half-close", "close", "abort", "mid-write"],
  request: ["fin", "rst", "half-close", "complete", "abort", "mid-write"],
};
