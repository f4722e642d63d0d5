/**
 * What Bun's requests and responses hold, learnt without asking for `body`. That getter turns any
 * body into a stream, which costs a Blob its derived headers. `Bun.inspect` shows the kind instead.
 */

import type { ResponseBody } from "../../core/request/response_body.ts";
import { currentProcess } from "../node/builtins.ts";
import { inspectStandardBody, isOpen } from "../web/streams.ts";

declare const Bun: { inspect(value: unknown): string };

/** Headers are indented further and cannot hold a line feed, so none can pass for this line. */
const WHOLE_BODY = /^ {2}(Blob|File|FileRef|S3Ref)\b/m;
const STREAM_BODY = /^ {2}ReadableStream\b/m;
const IN_MEMORY: ResponseBody = { kind: "memory", length: undefined };

let sizeOf: ((value: object) => number) | undefined;
let emptySize = 0;

export function inspectBunBody(result: unknown): ResponseBody {
  if (!(result instanceof Response) || result.bodyUsed) return inspectStandardBody(result);
  if (sizeOf === undefined) {
    const jsc = currentProcess().getBuiltinModule("bun:jsc") as Record<string, typeof sizeOf>;
    sizeOf = jsc.estimateShallowMemoryUsageOf ?? (() => 0);
    emptySize = sizeOf(new Response(null));
  }
  // A string or an array counts towards this size, and reading it is far cheaper than inspecting.
  const extra = sizeOf(result) - emptySize;
  if (extra > 0 && result.url === "") return { kind: "memory", length: extra };
  return WHOLE_BODY.test(Bun.inspect(result)) ? IN_MEMORY : inspectStandardBody(result);
}

/** Whether all of a request's body has come. `undefined` if it waits in a stream, unread. */
export function hasBodyArrived(request: Request): boolean | undefined {
  if (request.bodyUsed) return !isOpen(request.body!);
  const shown = Bun.inspect(request);
  return STREAM_BODY.test(shown) ? undefined : WHOLE_BODY.test(shown);
}
