/**
 * What Deno's objects know and its public API does not say. Each reader gives `undefined` where a
 * version of Deno lacks the field, so every use has a way to do without.
 */

import type { Context } from "../../core/base/context.ts";
import { Deferred } from "../../core/base/promises.ts";
import {
  NO_BODY,
  NOT_A_RESPONSE,
  type ResponseBody,
  USED_BODY,
} from "../../core/request/response_body.ts";
import { builtin } from "../node/builtins.ts";
import { inspectStandardBody, isResponse } from "../web/streams.ts";

function symbolOf(object: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(object).find((own) => own.description === description);
}

/** Makes a reader for a field that Deno keeps under an unregistered symbol. */
function hiddenField<T>(description: string): (object: object) => T | undefined {
  let key: symbol | undefined;
  return (object) => {
    key ??= symbolOf(object, description);
    return key && (object as Record<symbol, T>)[key];
  };
}

export const descriptorOf = /* @__PURE__ */ hiddenField<number>("Deno.internal.fd");

// Requests.

/** The record behind a request of `Deno.serve`. */
export interface ServedRequest {
  /** Throws once the request is closed. */
  readonly remoteAddr: { readonly hostname?: string; readonly port?: number };
  readonly completed: Promise<void>;
  /** Calls back at a departure. Without `--unstable-no-legacy-abort`, after a success too. */
  onCancel(callback: () => void): void;
  /** Deno calls this when it is done with the request. `false` is reliable only on HTTP/2. */
  close(success?: boolean): void;
}

const innerRequest = /* @__PURE__ */ hiddenField<Partial<ServedRequest>>("request");
const signalCache = /* @__PURE__ */ hiddenField<unknown>("signalCache");
let signalGetter: PropertyKey | undefined;

export function servedRequest(request: Request): ServedRequest | undefined {
  const inner = innerRequest(request);
  return inner?.onCancel && inner.close ? inner as ServedRequest : undefined;
}

/**
 * The getter that `signal`, `clone()` and `new Request(request)` all go through. If Deno has made
 * its own signal already, it will abort whatever that getter gives, so only `signal` will do.
 */
export function signalKey(request: Request): PropertyKey {
  signalGetter ??= symbolOf(Request.prototype, "signal") ?? "signal";
  return signalCache(request) === undefined ? signalGetter : "signal";
}

export interface CloseObserver {
  closed(success: boolean): void;
}

const OBSERVER = Symbol("hangup");
const COMPLETED = Symbol("hangup");

interface Observed extends ServedRequest {
  [OBSERVER]: CloseObserver;
  [COMPLETED]?: Deferred<void | Promise<void>>;
}

let observedPrototype: object | undefined;

/** Tells `observer` when Deno is done with the request. */
export function observeClose(served: ServedRequest, observer: CloseObserver): void {
  Object.setPrototypeOf(served, observedPrototype ??= observing(Object.getPrototypeOf(served)));
  (served as Observed)[OBSERVER] = observer;
}

/**
 * After `onCancel`, a successful `close` warns that the request's signal aborts on success, which
 * is untrue of the watch's. So Deno is always told `false`. That would only reject `completed`,
 * which is settled here instead, with Deno's own error when the close really failed.
 */
function observing(base: ServedRequest): object {
  return Object.setPrototypeOf({
    get completed(): Promise<unknown> {
      return ((this as Observed)[COMPLETED] ??= new Deferred()).promise;
    },
    close(this: Observed, success = true): void {
      this[COMPLETED]?.resolve(success ? undefined : Reflect.get(base, "completed", this));
      base.close.call(this, false);
      this[OBSERVER].closed(success);
    },
  }, base);
}

// Responses.

interface InnerResponse {
  readonly type: string;
  readonly body: {
    readonly source: unknown;
    readonly streamOrStatic: ReadableStream | { readonly body: string | Uint8Array };
  } | null;
}

const innerResponse = /* @__PURE__ */ hiddenField<InnerResponse>("response");
const lazyBody = /* @__PURE__ */ hiddenField<string | null>("lazy static body");
const alreadySent = /* @__PURE__ */ hiddenField<boolean>("serve fast consumed");
const resourceBacking = /* @__PURE__ */ hiddenField<object>("[[resourceBacking]]");
const controllerOf = /* @__PURE__ */ hiddenField<object>("[[controller]]");
const closeRequested = /* @__PURE__ */ hiddenField<boolean>("[[closeRequested]]");

/** Asking for `body` would turn any body into a stream, which Deno sends without its length. */
export function inspectDenoBody(result: unknown): ResponseBody {
  if (!isResponse(result)) return NOT_A_RESPONSE;
  const inner = innerResponse(result);
  if (inner === undefined) return inspectStandardBody(result);
  if (inner.type === "error") return NOT_A_RESPONSE;
  const lazy = lazyBody(result);
  if (typeof lazy === "string") return alreadySent(result) ? USED_BODY : inMemory(lazy);
  if (inner.body === null) return NO_BODY;
  const { source, streamOrStatic: body } = inner.body;
  if (result.bodyUsed) return USED_BODY;
  if (!("locked" in body)) return inMemory(body.body);
  if (body.locked) return USED_BODY;
  return { kind: "stream", stream: body, native: !!resourceBacking(body), finite: !!source };
}

/** Counting a string's bytes takes a pass over it, which a short one is not worth. */
function inMemory(body: string | Uint8Array): ResponseBody {
  const exact = typeof body === "string" && body.length > 16 * 1024;
  const length = exact ? builtin("node:buffer").Buffer.byteLength(body) : body.length;
  return { kind: "memory", length };
}

/** Whether a finished stream was ended by its source. `false` means that its reader cancelled it. */
export function wasClosedBySource(stream: ReadableStream): boolean | undefined {
  const controller = controllerOf(stream);
  return controller && closeRequested(controller);
}

// Async contexts.

interface Core {
  getAsyncContext(): unknown;
  setAsyncContext(context: unknown): void;
}

/** Deno's `AsyncResource` registers a finaliser, which costs more than the rest of a watch. */
export function denoContexts(): (() => Context) | undefined {
  const { Deno } = globalThis as unknown as { Deno?: { internal: symbol } };
  const core: Partial<Core> | undefined = Deno && Reflect.get(Deno, Deno.internal)?.core;
  if (!core?.getAsyncContext || !core.setAsyncContext) return undefined;
  const { getAsyncContext, setAsyncContext } = core;
  class DenoContext implements Context {
    readonly #captured = getAsyncContext();

    runInAsyncScope(callback: () => void): void {
      const before = getAsyncContext();
      setAsyncContext(this.#captured);
      try {
        callback();
      } finally {
        setAsyncContext(before);
      }
    }
  }
  return () => new DenoContext();
}
