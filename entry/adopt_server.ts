import { bunHost, isBunHost } from "../adapters/bun/serve_host.ts";
import { denoHost, isDenoServer } from "../adapters/deno/serve_host.ts";
import type { FetchHandler, NodeServer, ServeServer } from "../adapters/handles.ts";
import { isHttpServer, NodeHttpServer } from "../adapters/node/http/http_server.ts";
import { OptionReader, wrongType } from "../core/base/arguments.ts";
import { HttpListener } from "../core/endpoint/http/http_listener.ts";
import type { Listener } from "../core/endpoint/listener.ts";
import { ServeListener } from "../core/endpoint/http/serve_listener.ts";
import type { Options } from "../core/peer/options.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import { loadKernel, prepareClock } from "../runtimes/current.ts";
import { listenersOf } from "./watch_handler.ts";

const ACTION = "adopt a server";
const adopted = new WeakSet<object>();

/**
 * Takes over the endings of a node:http, node:https or node:http2 server, before or after `listen`.
 *
 * The listener's `close()` answers every request that has arrived, and cuts what is left at its
 * deadline. With `drain` it first tells clients to leave, so that none of their requests fails.
 * Whenever the server ends a connection after a response, that is done in stages, so that a client
 * which is still uploading gets its answer. It uses `lingerTimeout`, `closeTimeout`, `kernel` and
 * `signal`.
 *
 * @example
 * ```ts
 * import { createServer } from "node:http";
 * import process from "node:process";
 * import { adoptServer } from "@hangup/hangup";
 *
 * const server = createServer((_req, res) => res.end("hello")).listen(8000, "127.0.0.1");
 * const listener = adoptServer(server);
 * process.once("SIGTERM", () => listener.close({ drain: 10_000, timeout: 15_000 }));
 * ```
 */
export function adoptServer(server: NodeServer, options?: Options): Listener;
/**
 * The same for what `Deno.serve` and `Bun.serve` return. `handler` is the result of `watchHandler`
 * that the server is serving.
 *
 * @example
 * ```ts
 * import { adoptServer, watchHandler } from "@hangup/hangup";
 *
 * const handler = watchHandler(() => new Response("hello"));
 * const listener = adoptServer(Deno.serve({ hostname: "127.0.0.1" }, handler), { handler });
 * Deno.addSignalListener("SIGTERM", () => listener.close({ drain: 10_000 }));
 * ```
 */
export function adoptServer(
  server: ServeServer,
  options: Options & { handler: FetchHandler },
): Listener;
export function adoptServer(server: object, options?: Options & { handler?: unknown }): Listener {
  const settings = readSettings(
    ACTION,
    options,
    isHttpServer(server) ? USES.server : [...USES.server, "handler"],
  );
  if (adopted.has(server)) throw new TypeError(`Cannot ${ACTION}: it has been adopted already`);
  prepareClock();
  if (isHttpServer(server)) {
    adopted.add(server);
    return new HttpListener(new NodeHttpServer(server), settings, loadKernel);
  }
  const host = isDenoServer(server)
    ? denoHost(server)
    : isBunHost(server)
    ? bunHost(server)
    : undefined;
  if (host === undefined) {
    const kinds =
      "a node:http, node:https or node:http2 server (in Express, what listen() returns), " +
      "or what Deno.serve or Bun.serve returns";
    throw wrongType(ACTION, "server", kinds, server);
  }
  const listeners = listenersOf(options?.handler);
  if (listeners === undefined) {
    throw new OptionReader(ACTION, options ?? {}).wrong(
      "handler",
      "the function that watchHandler() returned",
    );
  }
  adopted.add(server);
  const listener = new ServeListener(host, settings, loadKernel);
  listeners.push(listener);
  listener.stopped.then(() => listeners.splice(listeners.indexOf(listener), 1));
  return listener;
}
