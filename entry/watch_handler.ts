import { BunExchange, isBunServer } from "../adapters/bun_serve.ts";
import { DenoExchange, isDenoServeInfo } from "../adapters/deno_serve.ts";
import { Exchange, watchOf } from "../adapters/fetch_exchange.ts";
import type { FetchHandler } from "../adapters/handles.ts";
import { isObject, requireFunction, wrongType } from "../core/arguments.ts";
import type { Options } from "../core/options.ts";
import { isThenable } from "../core/promises.ts";
import { readSettings } from "../core/settings.ts";
import { currentRuntime, loadKernel } from "../runtimes/current.ts";

/**
 * Wraps a handler for `Deno.serve` or `Bun.serve`, so that each of its requests is watched.
 *
 * The handler gets its usual arguments. Inside it, `request.signal` aborts when the client has left
 * and never otherwise, and `watch(request)` gives the rest. The watch lasts until the response has
 * been sent, and a streamed response is cancelled when the client leaves.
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
  const settings = readSettings("watch a handler", options);
  currentRuntime();

  // The parameters are spelt out, because Deno passes only as many as a handler declares.
  return function (this: unknown, request: Request, host: unknown): unknown {
    const args = arguments;
    if (!isObject(request)) throw wrongType("handle a request", "request", "a Request", request);
    // One handler may pass a request on to another, and the outer one has the watch.
    if (watchOf(request) !== undefined) return Reflect.apply(handler, this, args);
    const exchange = exchangeFor(request, host);
    exchange.open(settings, loadKernel);
    let result: unknown;
    try {
      result = Reflect.apply(handler, this, args);
    } catch (error) {
      return exchange.fail(error);
    }
    if (!isThenable(result)) return exchange.respond(result);
    return result.then((value) => exchange.respond(value), (error) => exchange.fail(error));
  } as unknown as H;
}

function exchangeFor(request: Request, host: unknown): Exchange {
  if (isBunServer(host)) return new BunExchange(request, host);
  return isDenoServeInfo(host) ? new DenoExchange(request, host) : new Exchange(request);
}
