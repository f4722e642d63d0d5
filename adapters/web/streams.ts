/** Looks at a web stream without locking it, through node:stream, which takes those too. */

import type { Readable } from "node:stream";
import { type CloseInfo, closeInfo } from "../../core/peer/close_info.ts";
import { builtin } from "../node/builtins.ts";

/** Whether the stream has not been read to its end, been cancelled or failed. Not for Deno. */
export function isOpen(stream: ReadableStream): boolean {
  return !!builtin("node:stream").isReadable(stream as unknown as Readable);
}

export function hasFailed(stream: ReadableStream): boolean {
  return builtin("node:stream").isErrored(stream as unknown as Readable);
}

/** Calls back when the stream is no longer open, with the ending if it has failed. */
export function whenFinished(
  stream: ReadableStream,
  callback: (failure: CloseInfo | undefined) => void,
): void {
  try {
    builtin("node:stream").finished(stream as unknown as Readable, (error) => {
      callback(error || hasFailed(stream) ? closeInfo("error", "read", error) : undefined);
    });
  } catch {
    // A framework's own kind of stream, or a runtime without node:stream: nothing more is known.
    callback(undefined);
  }
}

/** A copy, because on Bun, asking a response for its headers costs a file's slice its 206. */
export function headersOf(response: Response): Headers {
  return new Response(null, response).headers;
}
