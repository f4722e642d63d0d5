/** What kind of body a response has, what its head says of it, and where a probe may go in it. */

import type { WriteProbeSettings } from "../peer/settings.ts";

/** What a handler has returned, as far as that can be seen without changing it. */
export type ResponseBody =
  | { readonly kind: "none" }
  /** A string, bytes or a file. `length` is at most its size in bytes. */
  | { readonly kind: "memory"; readonly length: number | undefined }
  | {
    readonly kind: "stream";
    readonly stream: ReadableStream;
    /** The runtime reads it without JavaScript, so the stream never shows its end. */
    readonly native?: boolean;
    /** The runtime made it from a Blob or a form, so it never waits. */
    readonly finite?: boolean;
  }
  /** No server can send it. The server says so in its own words. */
  | { readonly kind: "refused"; readonly why: string };

export type BodyInspector = (result: unknown) => ResponseBody;

export const NO_BODY: ResponseBody = { kind: "none" };
export const USED_BODY: ResponseBody = { kind: "refused", why: "The body is already in use" };
export const NOT_A_RESPONSE: ResponseBody = {
  kind: "refused",
  why: "The handler did not return a response that can be sent",
};

export interface ResponseHead {
  readonly method: string | undefined;
  readonly status: number;
  header(name: string): string | undefined;
}

const LINE_FEED = 10;
/** One line feed only: a second would dispatch an event that is half written. */
const COMMENT = /* @__PURE__ */ new Uint8Array([58, LINE_FEED]);

export function headOf({ method }: Request, { status, headers }: Response): ResponseHead {
  return { method, status, header: (name) => headers.get(name) ?? undefined };
}

/** A size that a body of `length` is sure to reach on the wire, where the server may compress it. */
export function leastBytes({ headers }: Request, length: number | undefined): number {
  return /gzip|br|deflate|zstd|\*/.test(headers.get("accept-encoding") ?? "") ? 0 : length || 0;
}

/** The number of body bytes after which the client stops waiting, if the head fixes that. */
export function fixedLength(head: ResponseHead): number | undefined {
  if (head.method === "HEAD" || [204, 205, 304].includes(head.status)) return 0;
  const length = head.header("content-length");
  return length === undefined ? undefined : Number(length);
}

/** Follows a body as it is written, and says what a probe may add to it. */
export class BodyProbe {
  #atLineStart: boolean;

  /** `fromStart` says that no byte of the body has been written unseen. */
  constructor(fromStart: boolean) {
    this.#atLineStart = fromStart;
  }

  wrote(chunk: Uint8Array | string): void {
    // Whatever is not a chunk at all is the server's to refuse.
    if (!chunk?.length) return;
    this.#atLineStart = typeof chunk === "string"
      ? chunk.endsWith("\n")
      : chunk[chunk.length - 1] === LINE_FEED;
  }

  /** The bytes to write now, if there are any that the client would ignore. */
  next(head: ResponseHead, settings: WriteProbeSettings): Uint8Array | undefined {
    return this.#atLineStart || !isEventStream(head) ? probePayload(head, settings) : undefined;
  }
}

/** `undefined` for a response that can never be probed. */
export function probePayload(
  head: ResponseHead,
  { payload }: WriteProbeSettings,
): Uint8Array | undefined {
  const encoded = (head.header("content-encoding") ?? "identity") !== "identity";
  if (encoded || fixedLength(head) !== undefined) return undefined;
  return payload ?? (isEventStream(head) ? COMMENT : undefined);
}

function isEventStream(head: ResponseHead): boolean {
  return /^\s*text\/event-stream\s*(;|$)/i.test(head.header("content-type") ?? "");
}
