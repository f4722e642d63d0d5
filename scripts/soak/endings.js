/** A connection begins with its number, ending, payload size and server, padded to this. */
export const HEADER_BYTES = 32;

/** What the server must be told of each ending. */
export const REASONS = {
  "fin": "eof",
  "rst": "reset",
  "half-close": "eof",
  "close": "local",
  "abort": "local",
  "mid-write": "reset",
  "complete": "complete",
};

export const ENDINGS = {
  connection: ["fin", "rst", "half-close", "close", "abort", "mid-write"],
  request: ["fin", "rst", "half-close", "complete", "abort", "mid-write"],
};
