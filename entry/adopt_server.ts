import type { NodeServer } from "../adapters/handles.ts";
import { isHttpServer, NodeHttpServer } from "../adapters/node/http/http_server.ts";
import { wrongType } from "../core/base/arguments.ts";
import { HttpListener } from "../core/endpoint/http_listener.ts";
import type { Listener } from "../core/endpoint/listener.ts";
import type { Options } from "../core/peer/options.ts";
import { readSettings } from "../core/peer/settings.ts";
import { currentRuntime, loadKernel } from "../runtimes/current.ts";

const ACTION = "adopt a server";
const adopted = new WeakSet<object>();

/**
 * Takes over the endings of a node:http, node:https or node:http2 server, before or after `listen`.
 *
 * The listener's `close()` answers every request in flight whole, closes idle connections at once,
 * and cuts the rest at its deadline. Whenever the server ends a connection after a response, that
 * is done in stages, so that a client which is still uploading gets its answer. It uses
 * `lingerTimeout`, `closeTimeout`, `kernel` and `signal`.
 *
 * @example
 * ```ts
 * import { createServer } from "node:http";
 * import process from "node:process";
 * import { adoptServer } from "@hangup/hangup";
 *
 * const server = createServer((_req, res) => res.end("hello")).listen(8000, "127.0.0.1");
 * const listener = adoptServer(server);
 * process.once("SIGTERM", () => listener.close({ timeout: 20_000 }));
 * ```
 */
export function adoptServer(server: NodeServer, options?: Options): Listener {
  const settings = readSettings(ACTION, options);
  if (!isHttpServer(server)) {
    const kinds =
      "a node:http, node:https or node:http2 server (in Express, what listen() returns)";
    throw wrongType(ACTION, "server", kinds, server);
  }
  if (adopted.has(server)) throw new TypeError(`Cannot ${ACTION}: it has been adopted already`);
  adopted.add(server);
  currentRuntime();
  return new HttpListener(new NodeHttpServer(server), settings, loadKernel);
}
