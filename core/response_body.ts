/** What a response's head says of its body, and so where a probe may go in it. */

import type { WriteProbeSettings } from "./settings.ts";

export interface ResponseHead {
  readonly method: string | undefined;
  readonly status: number;
  header(name: string): string | undefined;
}

const LINE_FEED = 10;
/** One line feed only: a second would dispatch an event that is half written. */
const COMMENT = /* @__PURE__ */ new Uint8Array([58, LINE_FEED]);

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
    if (chunk.length === 0) return;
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
