/** Looks at a web stream without locking it, through node:stream, which takes those too. */

import type { Readable } from "node:stream";
import { hasMethods } from "../../core/base/arguments.ts";
import { type CloseInfo, closeInfo } from "../../core/peer/close_info.ts";
import {
  NO_BODY,
  NOT_A_RESPONSE,
  type ResponseBody,
  USED_BODY,
} from "../../core/request/response_body.ts";
import { builtin } from "../node/builtins.ts";

/** Whether the stream has not been read to its end, been cancelled or failed. */
export function isOpen(stream: ReadableStream): boolean {
  return !!builtin("node:stream").isReadable(stream as unknown as Readable);
}

/** Calls back when the stream is no longer open, with the ending if it has failed. */
export function whenFinished(
  stream: ReadableStream,
  callback: (failure: CloseInfo | undefined) => void,
): void {
  try {
    const { finished, isErrored } = builtin("node:stream");
    const readable = stream as unknown as Readable;
    finished(readable, (error) => {
      callback(error || isErrored(readable) ? closeInfo("error", "read", error) : undefined);
    });
  } catch {
    // A framework's own kind of stream, or a runtime without node:stream: nothing more is known.
    callback(undefined);
  }
}

/** Frameworks make responses of their own, which are not instances of the global class. */
export function isResponse(value: unknown): value is Response {
  return hasMethods(value, "arrayBuffer");
}

/** For a runtime on which every body is a stream already, so that asking for it changes nothing. */
export function inspectStandardBody(result: unknown): ResponseBody {
  if (!isResponse(result)) return result === undefined ? NO_BODY : NOT_A_RESPONSE;
  const stream = result.body;
  if (!stream) return NO_BODY;
  return result.bodyUsed || stream.locked ? USED_BODY : { kind: "stream", stream };
}
