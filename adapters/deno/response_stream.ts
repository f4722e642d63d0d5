/** Translates a response's stream on `Deno.serve` for `InferredEnding`. */

import { nextTurn } from "../../core/base/clock.ts";
import type { InferredEnding } from "../../core/request/inferred_ending.ts";
import { fixedLength, headOf, leastBytes } from "../../core/request/response_body.ts";
import { whenFinished } from "../web/streams.ts";
import { onCancel, onRead, onTaken } from "./internals.ts";

/** Following a body from its start takes a search for its socket, which a smaller one is not worth. */
export const FOLLOWED_BYTES = 256 * 1024;

export interface StreamBody {
  readonly stream: ReadableStream | undefined;
  readonly finite: boolean;
  readonly source: unknown;
}

/** Without Deno's record of a response, any body has to be taken for this. */
export const UNKNOWN_STREAM: StreamBody = { stream: undefined, finite: true, source: undefined };

/** The request that the stream answers. */
export interface StreamRequest {
  readonly request: Request;
  readonly multiplexed: boolean;
  /** `Accept-Encoding`, or `undefined` once Deno has closed the request. */
  accepted(): string | null | undefined;
}

/**
 * Looking at the headers can cost a finite body its length, so that waits until Deno has the
 * response. By then `bodyUsed` tells a stream that it reads in JavaScript from one that it reads
 * natively.
 */
export function followStream(
  ending: InferredEnding,
  asked: StreamRequest,
  response: Response,
  { stream, finite, source }: StreamBody,
): void {
  let finished = false;
  const followEnd = (stream: ReadableStream): void => {
    let cancelled = false;
    // Code around the handler may cancel a body that it has no use for, but holds no lock on it.
    if (!onCancel(stream, () => cancelled = stream.locked)) ending.cancelsAreHidden();
    whenFinished(stream, (failure) => {
      finished = !cancelled;
      if (finished) ending.streamFinished(failure);
    });
  };
  if (stream !== undefined) followEnd(stream);

  let taken = 0;
  const counted = stream !== undefined && !finite && onRead(stream, (bytes) => {
    taken += bytes;
    ending.streamTaken();
    if (bytes > FOLLOWED_BYTES) ending.sendingLarge(bytes, leastBytes(asked.accepted(), bytes));
  });

  // On HTTP/1, Deno closes a request when it has read as much as the head promised.
  const readsOn = asked.multiplexed && (stream === undefined || !finite);
  const size = source instanceof Blob ? source.size : 0;
  const expected = readsOn && stream ? Number(response.headers.get("content-length")) : size;
  if (expected > FOLLOWED_BYTES) ending.expect(expected);

  ending.sendingStream(() => {
    const readInScript = response.bodyUsed;
    if (stream === undefined && readInScript && response.body) followEnd(response.body);
    const { status, headers } = response;
    const length = fixedLength(headOf(asked.request, status, headers));
    const unencoded = headers.has("content-encoding") ? 0 : length ?? size;
    return {
      open: readInScript && !finished && !finite && length === undefined,
      enoughBytes: readsOn ? length : undefined,
      takenBytes: counted && readInScript ? () => taken : undefined,
      leastBytes: leastBytes(asked.accepted(), unencoded),
    };
  });

  if (stream !== undefined) onTaken(stream, () => ending.streamTaken());
  // Middleware that pipes or clones it takes it by other ways.
  nextTurn(() => (stream?.locked || response.bodyUsed) && ending.streamTaken());
}
