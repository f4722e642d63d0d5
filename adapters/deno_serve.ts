import { isObject } from "../core/arguments.ts";
import type { SocketName } from "../core/kernel.ts";
import { ignore } from "../core/promises.ts";
import { SLICE_BYTES } from "../core/response_relay.ts";
import { builtin } from "./builtins.ts";
import { Exchange } from "./fetch_exchange.ts";
import { hiddenField } from "./hidden_field.ts";
import { shadow } from "./shadow.ts";

export interface DenoServeInfo {
  readonly remoteAddr: { readonly hostname?: string; readonly port?: number };
}

interface InnerResponse {
  readonly body: { readonly source: unknown; readonly length: number | null } | null;
}

const innerRequest = /* @__PURE__ */ hiddenField<{ close?(...rest: unknown[]): void }>("request");
const innerResponse = /* @__PURE__ */ hiddenField<InnerResponse | null>("response");
const lazyBody = /* @__PURE__ */ hiddenField<string | Uint8Array>("lazy static body");

export function isDenoServeInfo(value: unknown): value is DenoServeInfo {
  return isObject(value) && "remoteAddr" in value && "completed" in value;
}

/** A request to `Deno.serve`. */
export class DenoExchange extends Exchange {
  protected override readonly abortMeansDropped = true;
  readonly #info: DenoServeInfo;
  #muted = false;

  constructor(request: Request, info: DenoServeInfo) {
    super(request);
    this.#info = info;
  }

  override socketName(): SocketName | undefined {
    const { hostname, port } = this.#remote() ?? {};
    if (hostname === undefined || port === undefined) return undefined;
    const url = URL.canParse(this.request.url) ? new URL(this.request.url) : undefined;
    const likelyPort = Number(url?.port || (url?.protocol === "https:" ? 443 : 80));
    return { remote: { hostname, port }, likelyPort };
  }

  protected override hostSignal(): AbortSignal {
    if (!this.#muted) muteLegacyWarning(this.request);
    this.#muted = true;
    return super.hostSignal();
  }

  /** Deno also aborts the signal as it closes a request that it is done with, as in an upgrade. */
  protected override aborted(cause: unknown): void {
    queueMicrotask(() => this.#remote() && super.aborted(cause));
  }

  /** Deno says nothing of a body that is in memory, so a large one is sent as a stream. */
  protected override send(response: Response): Response {
    const length = lengthOf(response);
    const trivial = this.request.method === "HEAD" || (length ?? Infinity) <= SLICE_BYTES;
    if (trivial || response.body === null) return this.complete(response);
    return this.relayed(response, length);
  }

  /** `undefined` once Deno has closed the request. */
  #remote(): DenoServeInfo["remoteAddr"] | undefined {
    try {
      return this.#info.remoteAddr;
    } catch {
      return undefined;
    }
  }
}

/** In bytes, or `undefined` for a stream. Asking for `body` would make a stream of any body. */
function lengthOf(response: Response): number | undefined {
  const inner = innerResponse(response);
  if (inner === undefined) return undefined;
  if (inner !== null) {
    return inner.body === null ? 0 : byteLength(inner.body.source, inner.body.length);
  }
  return byteLength(lazyBody(response) ?? "", null);
}

/** Exact wherever it is above a slice. */
function byteLength(source: unknown, known: number | null): number | undefined {
  if (typeof source !== "string") return known ?? (source as Uint8Array | null)?.byteLength;
  if (source.length * 3 <= SLICE_BYTES) return source.length;
  return builtin("node:buffer").Buffer.byteLength(source);
}

/**
 * Deno warns, as it closes a request whose signal was asked for, that the signal aborts after a
 * success. The application sees the watch's signal, which does not, so for it that is untrue.
 */
function muteLegacyWarning(request: Request): void {
  const inner = innerRequest(request);
  const close = inner?.close;
  if (inner === undefined || close === undefined) return;
  shadow(inner, "close", (...rest: unknown[]) => {
    const restore = shadow(console, "warn", ignore);
    try {
      close.apply(inner, rest);
    } finally {
      restore();
    }
  });
}
