import { BunRequest, isBunServer } from "../adapters/bun/request_target.ts";
import { servedRequest, type ServeInfo } from "../adapters/deno/internals.ts";
import { DenoRequest, isServeInfo } from "../adapters/deno/request_target.ts";
import { AnyRequest } from "../adapters/web/request_target.ts";
import type { FetchHandler } from "../adapters/handles.ts";
import { isNodeResponse, responseTarget } from "../adapters/node/http/response_target.ts";
import { linkWatch, watchOf } from "../adapters/web/request_signal.ts";
import { isObject, requireFunction, wrongType } from "../core/base/arguments.ts";
import { Exchange } from "../core/request/exchange.ts";
import type { RequestTarget, ResponseTarget } from "../core/watch/target.ts";
import type { Runtime } from "../runtimes/runtime.ts";
import type { Options } from "../core/peer/options.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import { currentRuntime, loadKernel } from "../runtimes/current.ts";

import type { ServeListener } from "../core/endpoint/http/serve_listener.ts";
import { NO_MEMBERS, withMember } from "../core/base/lists.ts";

const servedBy = new WeakMap<object, ServeListener[]>();

/**
 * Wraps a fetch handler, so that each of its requests is watched: on `Deno.serve`, on `Bun.serve`,
 * on the Node servers of Hono, srvx and h3, and as far as its signal tells, on any other host. Given
 * to node:http as a `(req, res)` handler, it watches `res`, and `req.signal` is that watch's signal.
 *
 * The handler gets its usual arguments, and the host gets the handler's own response. Inside it,
 * `request.signal` aborts when the response will not get out: the client has left, or the handler
 * or its stream has failed. `watch(request)` gives the rest.
 *
 * @example
 * ```ts
 * import { watchHandler } from "@hangup/hangup";
 *
 * Deno.serve(
 *   { hostname: "127.0.0.1" },
 *   watchHandler((request: Request) => fetch("http://127.0.0.1:9000/slow", { signal: request.signal })),
 * );
 * ```
 */
export function watchHandler<H extends FetchHandler>(handler: H, options?: Options): H {
  requireFunction("watch a handler", "handler", handler);
  const settings = readSettings("watch a handler", options, USES.response);
  const runtime = currentRuntime();

  // The parameters are spelt out, because Deno passes only as many as a handler declares.
  const listeners: ServeListener[] = [];
  const watched = function (this: unknown, request: Request, host: unknown): unknown {
    const args = arguments;
    if (!isObject(request)) throw wrongType("handle a request", "request", "a Request", request);
    const target = targetFor(request, host, runtime);
    if (keepsItsWatch(request, target)) return Reflect.apply(handler, this, args);
    const observers = ownersOf(host, listeners);
    const exchange = new Exchange(request, target, settings, loadKernel, observers);
    const key = target instanceof DenoRequest ? target.signalKey : "signal";
    linkWatch(request, exchange.watch.observe(), key);
    let result: unknown;
    try {
      result = Reflect.apply(handler, this, args);
    } catch (error) {
      return exchange.fail(error);
    }
    return exchange.returned(result);
  };
  servedBy.set(watched, listeners);
  return watched as unknown as H;
}

/**
 * One handler may pass a request on to another, and the outer one has the watch. Code around them
 * may also try one after another, and then each has its own, if the server can be reached again.
 */
function keepsItsWatch(request: Request, target: RequestTarget | ResponseTarget): boolean {
  const earlier = watchOf(request);
  return earlier !== undefined && (target instanceof AnyRequest || !earlier.owner?.isSpent?.());
}

/** The adopted servers of a handler, or `undefined` for anything that `watchHandler` did not make. */
export function listenersOf(handler: unknown): ServeListener[] | undefined {
  return servedBy.get(handler as object);
}

function ownersOf(host: unknown, listeners: ServeListener[]): readonly ServeListener[] {
  let owners: readonly ServeListener[] = NO_MEMBERS;
  for (const listener of listeners) if (listener.owns(host)) owners = withMember(owners, listener);
  return owners;
}

/** Where srvx and h3 put the server's own objects. */
interface Annotated {
  readonly runtime?: {
    readonly node?: { res?: unknown };
    readonly bun?: { server?: unknown };
    readonly deno?: { info?: ServeInfo };
  };
}

function targetFor(
  request: Request,
  host: unknown,
  { name, bodiesAreStreams }: Runtime,
): RequestTarget | ResponseTarget {
  // A handler that serves both styles, as GraphQL Yoga's does, has been given to node:http.
  if (isNodeResponse(host)) return responseTarget(host);
  if (name === "deno") {
    const given = isServeInfo(host) ? host : (request as Annotated).runtime?.deno?.info;
    const record = servedRequest(request, given !== undefined);
    const info = given ?? record;
    if (info !== undefined) return new DenoRequest(request, info, record, loadKernel);
  }
  if (isBunServer(host)) return new BunRequest(request, host);
  const { runtime } = request as Annotated;
  // Hono passes them in its second argument.
  const { outgoing, server } = isObject(host) ? host : {} as Record<string, unknown>;
  const [res, bunServer] = [outgoing ?? runtime?.node?.res, server ?? runtime?.bun?.server];
  if (isNodeResponse(res)) return responseTarget(res);
  return isBunServer(bunServer)
    ? new BunRequest(request, bunServer)
    : new AnyRequest(request, bodiesAreStreams);
}
