/** What a response's head says of its body, and where a probe may go in that. */

import { now } from "../base/clock.ts";
import type { WriteProbeSettings } from "../peer/settings.ts";

export interface ResponseHead {
  readonly method: string | undefined;
  readonly status: number;
  header(name: string): string | undefined;
}

/** One line feed only, so that a client which splits at blank lines sees no empty event. */
const COMMENT = /* @__PURE__ */ new Uint8Array([58, 10]);
/** An event ends with a blank line, and a line with CR, LF or both. */
const END_OF_EVENT = /(\n\n|\n\r\n|\r\r\n)$/;

export function headOf({ method }: Request, status: number, headers: Headers): ResponseHead {
  return { method, status, header: (name) => headers.get(name) ?? undefined };
}

/** A size that a body of `length` is sure to reach on the wire, where the server may compress it. */
export function leastBytes(
  /** The request's `Accept-Encoding`, or `undefined` if that is not known. */
  accepted: string | null | undefined,
  length: number | undefined,
): number {
  const compressible = accepted === undefined || /gzip|br|deflate|zstd|\*/.test(accepted ?? "");
  return compressible ? 0 : length || 0;
}

/** The number of body bytes after which the client stops waiting, if the head fixes that. */
export function fixedLength(head: ResponseHead): number | undefined {
  if (head.method === "HEAD" || [204, 205, 304].includes(head.status)) return 0;
  const length = head.header("content-length");
  return length === undefined ? undefined : Number(length);
}

/** Follows a body as it is written, and says what a probe may add to it. */
export class BodyProbe {
  /** The last few bytes of the body, as text. */
  #tail: string;
  #wroteAt = -Infinity;

  /** `fromStart` says that no byte of the body has been written unseen. */
  constructor(fromStart: boolean) {
    this.#tail = fromStart ? "\n\n" : "";
  }

  /** For the application's own chunks, and not for probes. */
  wrote(chunk: Uint8Array | string): void {
    // Whatever is not a chunk at all is the server's to refuse.
    if (!chunk?.length) return;
    const last = typeof chunk === "string" ? chunk.slice(-3) : lastBytes(chunk);
    this.#tail = (this.#tail + last).slice(-3);
    this.#wroteAt = now();
  }

  /** The ms until the body will have been quiet for an interval. Flowing output needs no probe. */
  dueIn({ interval }: WriteProbeSettings): number {
    return this.#wroteAt + interval - now();
  }

  /** The bytes to write now, if there are any that the client would ignore. */
  next(head: ResponseHead, settings: WriteProbeSettings): Uint8Array | undefined {
    const inEvent = isEventStream(head.header("content-type")) && !END_OF_EVENT.test(this.#tail);
    return inEvent ? undefined : probePayload(head, settings);
  }
}

function lastBytes(chunk: Uint8Array): string {
  return String.fromCharCode(...Array.prototype.slice.call(chunk, -3) as number[]);
}

/** `undefined` for a response that can never be probed. */
export function probePayload(
  head: ResponseHead,
  { payload }: WriteProbeSettings,
): Uint8Array | undefined {
  const encoded = (head.header("content-encoding") ?? "identity") !== "identity";
  if (encoded || fixedLength(head) !== undefined) return undefined;
  return payload ?? (isEventStream(head.header("content-type")) ? COMMENT : undefined);
}

export function isEventStream(contentType: string | null | undefined): boolean {
  return /^\s*text\/event-stream\s*(;|$)/i.test(contentType ?? "");
}
