/** When a response counts as sent. */

/**
 * - `"flushing"`: the application has written all of it, and some may still be in the process.
 * - `"sent"`: the client can have all of it, even if the application has yet to end it.
 * - `"cut"`: the server has closed the connection under it.
 * - `"over"`: the runtime has done with it, and is about to say how it went.
 */
export type Progress = "open" | "flushing" | "sent" | "cut" | "over";

/** What a server that shows its responses says of one. */
export interface ResponseFacts {
  /** The application has ended it. */
  readonly ended: boolean;
  /** The system has taken all that was written. */
  readonly flushed: boolean;
  /** The body bytes that the head promises, if it does and those written can be counted. */
  readonly promisedBytes?: number | undefined;
  readonly writtenBytes?: number;
  readonly closedByServer?: boolean;
}

/** A client that has all the bytes it was promised leaves without waiting for `end()`. */
export function progressOf(facts: ResponseFacts): Progress {
  const written = facts.ended || (facts.writtenBytes ?? 0) >= (facts.promisedBytes ?? Infinity);
  if (written) return facts.flushed ? "sent" : "flushing";
  return facts.closedByServer ? "cut" : "open";
}
