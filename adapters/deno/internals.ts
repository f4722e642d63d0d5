/**
 * What Deno's objects know and its public API does not say. Each field is checked by its behaviour on
 * first use. If that fails, its reader gives `undefined`, and `capabilities()` says what is lost.
 */

import { checked } from "../../core/base/diagnostics.ts";
import { ignore } from "../../core/base/promises.ts";

/** Makes a reader for a field that Deno keeps under an unregistered symbol. */
function hiddenField<T>(description: string): (object: object) => T | undefined {
  let key: symbol | undefined;
  return (object) => {
    key ??= symbolOf(object, description);
    return key && (object as Record<symbol, T>)[key];
  };
}

function symbolOf(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((own) => own.description === description);
}

/** It is checked against the socket's addresses at every use. Without it there is a search. */
export const descriptorOf = /* @__PURE__ */ hiddenField<number>("Deno.internal.fd");

// Requests.

/** What a handler of `Deno.serve` gets as its second argument. */
export interface ServeInfo {
  /** Throws once the request is closed. */
  readonly remoteAddr: {
    readonly hostname?: string;
    readonly port?: number;
    readonly path?: string;
  };
  /** On HTTP/1 it resolves however the request ended. */
  readonly completed: Promise<void>;
}

/** The record behind a request of `Deno.serve`. */
export interface ServedRequest extends ServeInfo {
  /** Calls back at a departure. Without `--unstable-no-legacy-abort`, after a success too. */
  onCancel(callback: () => void): void;
  close(success?: boolean): void;
}

const innerRequest = /* @__PURE__ */ hiddenField<Partial<ServedRequest>>("request");
const signalCache = /* @__PURE__ */ hiddenField<unknown>("signalCache");
let signalGetter: symbol | undefined;

function recordOf(request: Request): ServedRequest | undefined {
  const inner = innerRequest(request);
  return inner?.onCancel && inner.close && "completed" in inner
    ? inner as ServedRequest
    : undefined;
}

const OWN_SIGNAL = "so the signal of a request's clone is Deno's, which aborts after a success too";

const showsRecords = /* @__PURE__ */ checked(
  "Request[request]",
  `Deno's record of a request is not where it was, ${OWN_SIGNAL}`,
  (served: Request) => recordOf(served) !== undefined,
);

const redirectsSignals = /* @__PURE__ */ checked(
  "Request[signal]",
  `Deno's way to a request's signal is not what it was, ${OWN_SIGNAL}`,
  () => {
    const [plain, redirected] = [
      new Request("http://localhost/"),
      new Request("http://localhost/"),
    ];
    const unmade = signalCache(plain) === undefined;
    const key = symbolOf(Request.prototype, "signal");
    if (key === undefined || !unmade || plain.signal !== signalCache(plain)) return false;
    Object.defineProperty(redirected, signalGetter = key, { value: AbortSignal.abort() });
    return redirected.signal.aborted && redirected.clone().signal.aborted;
  },
);

/** `isServed` says that the request is known to come from `Deno.serve`, and so must have one. */
export function servedRequest(request: Request, isServed: boolean): ServedRequest | undefined {
  const record = recordOf(request);
  // A framework may have put a request of its own in front of Deno's.
  if (
    isServed && record === undefined && innerRequest(new Request("http://localhost/")) === undefined
  ) {
    showsRecords(request);
  }
  return record;
}

/**
 * The getter that `signal`, `clone()` and `new Request(request)` all go through. `undefined` if Deno
 * has made its own signal already, since it would then abort whatever that getter gives.
 */
export function sharedSignalKey(request: Request): symbol | undefined {
  return redirectsSignals() && signalCache(request) === undefined ? signalGetter : undefined;
}

let warned = false;

/**
 * After `onCancel`, Deno warns once in a process that the request's signal aborts on success. That is
 * untrue of the watch's signal, so the warning is dropped as the request closes.
 */
export function dropLegacyWarning(record: ServedRequest): void {
  if (warned) return;
  const { close } = record;
  record.close = (success) => {
    const { warn } = console;
    console.warn = (...words) => {
      if (String(words[0]).startsWith("Deno.serve: request.signal")) warned = true;
      else warn(...words);
    };
    try {
      close.call(record, success);
    } finally {
      console.warn = warn;
    }
  };
}

// Responses.

interface InnerResponse {
  readonly headerList: [string, string][];
  readonly body: {
    readonly source: unknown;
    readonly streamOrStatic: ReadableStream | { readonly body: string | Uint8Array };
  } | null;
}

/** A `finite` stream is one that Deno has made from `source`: a body in memory, a Blob or a form. */
export type PeekedBody =
  | { readonly stream: ReadableStream; readonly finite: boolean; readonly source: unknown }
  | { readonly stream?: undefined; readonly memory: string | Uint8Array };

const innerResponse = /* @__PURE__ */ hiddenField<InnerResponse>("response");

function readBody(response: Response): PeekedBody | undefined {
  // Asking for `bodyUsed` has Deno file a string where the other bodies are.
  const inner = response.bodyUsed ? undefined : innerResponse(response);
  if (inner === undefined) return undefined;
  if (inner.body === null) return { memory: "" };
  const { source, streamOrStatic: body } = inner.body;
  const finite = !!source || source === "";
  return "locked" in body ? { stream: body, finite, source } : { memory: body.body };
}

const showsBodies = /* @__PURE__ */ checked(
  "Response[response]",
  "Deno's record of a response is not what it was, so a body in memory, from fetch or from " +
    "a file can be complete though it is cut, and writeProbe probes only event streams",
  () => {
    const stream = new ReadableStream();
    const text = readBody(new Response("text"));
    return readBody(new Response(stream))?.stream === stream && !text?.stream &&
      text?.memory === "text";
  },
);

/** Asking for `body` would turn any body into a stream, which Deno may send without its length. */
export function peekBody(response: Response): PeekedBody | undefined {
  return showsBodies() ? readBody(response) : undefined;
}

const takesHeaders = /* @__PURE__ */ checked(
  "Response[response].headerList",
  "Deno's list of headers is not where it was, so an encoded fetch cannot say Connection: close",
  () => {
    const response = Response.redirect("http://localhost/", 302);
    innerResponse(response)!.headerList.push(["connection", "close"]);
    return response.headers.get("connection") === "close";
  },
);

/** Sets a header that the public API would refuse. Returns whether it could. */
export function setImmutableHeader(response: Response, name: string, value: string): boolean {
  const list = takesHeaders() ? innerResponse(response)?.headerList : undefined;
  const others = list?.filter(([other]) => other.toLowerCase() !== name);
  return list?.splice(0, list.length, ...others!, [name, value]) !== undefined;
}

const controllerOf = /* @__PURE__ */ hiddenField<Record<symbol, unknown>>("[[controller]]");
let cancelKey: symbol | undefined;

function hookCancel(stream: ReadableStream, callback: () => void): void {
  const controller = controllerOf(stream);
  cancelKey ??= controller && symbolOf(controller, "[[cancelAlgorithm]]");
  const cancel = cancelKey && controller?.[cancelKey];
  if (typeof cancel !== "function") return;
  controller![cancelKey!] = (...rest: unknown[]) => (callback(), cancel.apply(controller, rest));
}

const showsCancels = /* @__PURE__ */ checked(
  "ReadableStream[[cancelAlgorithm]]",
  "a stream that Deno cancels looks like one that has ended, so a reset in mid-write can be complete",
  () =>
    [undefined, "bytes"].every((type) => {
      const heard: unknown[] = [];
      const source = { type: type as undefined, cancel: (why: unknown) => void heard.push(why) };
      const stream = new ReadableStream(source);
      hookCancel(stream, () => heard.push("hook"));
      stream.cancel("source").catch(ignore);
      return heard.join() === "hook,source";
    }),
);

/** To the public API, a stream that its reader has cancelled looks like one that has ended. */
export function onCancel(stream: ReadableStream, callback: () => void): boolean {
  if (showsCancels()) hookCancel(stream, callback);
  return showsCancels();
}

interface ReadRequest {
  chunkSteps(chunk: Partial<Uint8Array> | undefined): void;
  closeSteps(...rest: unknown[]): void;
  errorSteps(error: unknown): void;
}

let pullKey: symbol | undefined;

function hookReads(stream: ReadableStream, callback: (bytes: number) => void): void {
  const controller = controllerOf(stream);
  pullKey ??= controller && symbolOf(Object.getPrototypeOf(controller), "[[PullSteps]]");
  const pull = pullKey && controller?.[pullKey];
  if (typeof pull !== "function") return;
  controller![pullKey!] = (request: ReadRequest) =>
    pull.call(
      controller,
      {
        chunkSteps: (chunk) => (callback(chunk?.byteLength ?? 0), request.chunkSteps(chunk)),
        closeSteps: (...rest) => request.closeSteps(...rest),
        errorSteps: (error) => request.errorSteps(error),
      } satisfies ReadRequest,
    );
}

const showsReads = /* @__PURE__ */ checked(
  "ReadableStream[[PullSteps]]",
  "Deno does not show how much of a stream it has read, so one can be complete though it is cut, if it has a large chunk or, on HTTP/2, a length",
  () =>
    [undefined, "bytes"].every((type) => {
      let heard = 0;
      let controller!: ReadableStreamDefaultController;
      const stream = new ReadableStream({
        type: type as undefined,
        start: (it) => controller = it,
      });
      hookReads(stream, (bytes) => heard += bytes);
      stream.getReader().read().catch(ignore);
      controller.enqueue(new Uint8Array(3));
      return heard === 3;
    }),
);

/** Calls back with the size of each chunk that is read from now on. Returns whether it can. */
export function onRead(stream: ReadableStream, callback: (bytes: number) => void): boolean {
  if (showsReads()) hookReads(stream, callback);
  return showsReads();
}

let backingKey: symbol | undefined;

function hookBacking(stream: ReadableStream, callback: () => void): void {
  backingKey ??= symbolOf(stream, "[[resourceBacking]]");
  if (backingKey === undefined) return;
  let backing: unknown = Reflect.get(stream, backingKey);
  Reflect.defineProperty(stream, backingKey, {
    get: () => (callback(), backing),
    set: (value) => backing = value,
  });
}

const showsTaking = /* @__PURE__ */ checked(
  "ReadableStream[[resourceBacking]]",
  "Deno does not show when it takes a stream, so one from fetch or a file can be complete though it is cut",
  () => {
    let heard = false;
    const stream = new ReadableStream({ start: (it) => it.close() });
    hookBacking(stream, () => heard = true);
    const response = new Response(stream);
    const heardEarly = heard;
    response.arrayBuffer().catch(ignore);
    return heard && !heardEarly;
  },
);

/**
 * Calls back when Deno asks whether it can read the stream natively, which it does as it starts to
 * send or collect it. A native read leaves no other trace.
 */
export function onTaken(stream: ReadableStream, callback: () => void): void {
  if (showsTaking()) hookBacking(stream, callback);
}
