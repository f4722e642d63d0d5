/**
 * Two undocumented ways to learn the kind of a body on Bun without asking for `body`, which turns any
 * body into a stream and costs a `File` its derived headers. Neither is needed for a safe verdict.
 */

import { checked } from "../../core/base/diagnostics.ts";
import { ignore } from "../../core/base/promises.ts";
import { isEventStream } from "../../core/request/response_body.ts";
import { headersOf } from "../web/streams.ts";
import { currentProcess } from "../node/builtins.ts";

declare const Bun: { inspect(value: unknown): string };

/** Headers are indented further and cannot hold a line feed, so none can pass for these lines. */
const WHOLE_BODY = /^ {2}(Blob|File|FileRef|S3Ref)\b/m;
const FILE_BODY = /^ {2}(FileRef|S3Ref)\b/m;
const STREAM_BODY = /^ {2}ReadableStream\b/m;

function shownKind(message: Request | Response): "stream" | "whole" | "none" {
  const shown = Bun.inspect(message);
  return STREAM_BODY.test(shown) ? "stream" : WHOLE_BODY.test(shown) ? "whole" : "none";
}

const showsBodies = /* @__PURE__ */ checked(
  "Bun.inspect",
  "it does not show the kind of a body, so writeProbe probes only event streams, and a stream that fails as it is returned can be complete",
  () =>
    shownKind(new Response("text")) === "whole" &&
    shownKind(new Response(new ReadableStream())) === "stream",
);

/** `undefined` if that cannot be told. It makes the headers, which costs a file's slice its 206. */
export function bodyKind(message: Request | Response): "stream" | "whole" | "none" | undefined {
  return showsBodies() ? shownKind(message) : undefined;
}

let sizeOf: (value: object) => number;
let emptySize = 0;

const showsSizes = /* @__PURE__ */ checked(
  "estimateShallowMemoryUsageOf",
  "it does not tell a body in memory, so a stream that fails as it is returned can be complete",
  () => {
    const jsc = currentProcess().getBuiltinModule("bun:jsc") as Record<string, typeof sizeOf>;
    sizeOf = jsc.estimateShallowMemoryUsageOf!;
    emptySize = sizeOf(new Response(null));
    return sizeOf(new Response("text")) > emptySize &&
      sizeOf(new Response(new ReadableStream())) === emptySize;
  },
);

/** Whether a body is worth inspecting. Bytes in memory count towards this size, as do a status text and a URL. */
export function mayBeStream(response: Response): boolean {
  if (!showsSizes()) return false;
  const extra = sizeOf(response) - emptySize;
  return extra === 0 || extra <= response.statusText.length || response.url !== "";
}

export function isSurelyInMemory(response: Response): boolean {
  return showsSizes() && !mayBeStream(response);
}

/** The body of a `fetch` that nobody has touched is not shown at all. */
export function isStream(response: Response): boolean | undefined {
  const kind = bodyKind(response);
  return kind && (kind === "stream" || (kind === "none" && response.url !== ""));
}

/** Whether these may be the headers that Bun derives for a file, which must then not be inspected. */
export function mayBeDerived(headers: Headers): boolean {
  const [first, ...others] = headers;
  return first?.[0] === "content-type" && others.length === 0 && !isEventStream(first[1]);
}

/** Whether a response may be of a file, and have been given no header. */
export function mayBeBareFile(response: Response): boolean {
  if (!mayBeDerived(headersOf(response)) || isSurelyInMemory(response)) return false;
  if (!showsBodies()) return true;
  const twin = response.clone();
  const shown = Bun.inspect(twin);
  twin.body?.cancel().catch(ignore);
  return FILE_BODY.test(shown);
}
