import { AnyRequest, isRequest } from "../adapters/web/request_target.ts";
import type {
  ClientResponse,
  Http2ServerResponse,
  NodeSocket,
  ServerResponse,
} from "../adapters/handles.ts";
import { isNodeSocket, withoutProxy } from "../adapters/node/net/socket_state.ts";
import { isNodeResponse, responseTarget } from "../adapters/node/http/response_target.ts";
import { NodeSocketTarget } from "../adapters/node/net/socket_target.ts";
import { watchOf } from "../adapters/web/request_signal.ts";
import { isObject, wrongType } from "../core/base/arguments.ts";
import type { Options } from "../core/peer/options.ts";
import type { Watch } from "../core/peer/peer.ts";
import { readSettings, type Settings, USES } from "../core/peer/settings.ts";
import { RequestWatch } from "../core/request/request_watch.ts";
import type { Runtime } from "../runtimes/runtime.ts";
import type { WatchTarget } from "../core/watch/target.ts";
import { WatchRecord } from "../core/watch/watch_record.ts";
import { currentRuntime, loadKernel } from "../runtimes/current.ts";
import { clientResponseOf, NodeDownload } from "../adapters/node/http/download_target.ts";
import { isStdin, StdinTarget } from "../adapters/node/process/stdin_target.ts";

/**
 * Observes a socket or an HTTP request that other code owns, and never takes its data or closes it.
 *
 * - A node:net or node:tls socket, in any state.
 * - A response of node:http, node:https or node:http2. A success ends as `"complete"`.
 * - The response of an outgoing node:http or node:https request. It is `"complete"` when its whole
 *   body has arrived, read or not.
 * - `process.stdin`. It ends as `"eof"` when the parent has closed it, or has gone.
 * - A `Request`. Inside `watchHandler` this gives the request's own watch, and `options` change it.
 *   Any other request's watch follows that request's signal, and knows no more than its host.
 *
 * @example
 * ```ts
 * import { createServer } from "node:http";
 * import { watch } from "@hangup/hangup";
 *
 * createServer((_req, res) => {
 *   const { signal } = watch(res);
 *   fetch("http://127.0.0.1:9000/slow", { signal })
 *     .then(async (upstream) => res.end(await upstream.text()))
 *     .catch(() => res.destroy());
 * }).listen(8000, "127.0.0.1");
 * ```
 */
export function watch(
  target: NodeSocket | ServerResponse | Http2ServerResponse | ClientResponse | Request,
  options?: Options,
): Watch {
  const record = isObject(target) ? watchOf(target) : undefined;
  if (record !== undefined) {
    const settings = settingsFor(record.target.kind, options, record.settings);
    const existing = RequestWatch.of(record);
    if (options !== undefined) existing.configure(settings);
    record.reportInThisContext();
    return existing;
  }
  const watched = targetFor(target, options?.kernel, currentRuntime());
  const created = new WatchRecord(watched, settingsFor(watched.kind, options), loadKernel);
  created.abortInThisContext();
  return created.start();
}

function settingsFor(kind: WatchTarget["kind"], options: unknown, base?: Settings): Settings {
  return readSettings("watch", options, USES[kind], base);
}

function targetFor(target: unknown, kernel: unknown, { bodiesAreStreams }: Runtime): WatchTarget {
  if (isNodeResponse(target)) return responseTarget(target);
  const received = clientResponseOf(target);
  if (received !== undefined) return new NodeDownload(received);
  const socket = withoutProxy(target);
  if (isStdin(socket)) {
    return new StdinTarget(
      socket,
      kernel === false ? () => undefined : loadKernel,
    );
  }
  if (isNodeSocket(socket)) return new NodeSocketTarget(socket);
  if (isRequest(target)) return new AnyRequest(target, bodiesAreStreams);
  const kinds =
    "a node:net socket, a node:http response (res, not req), a Request or process.stdin";
  throw wrongType("watch", "target", kinds, target);
}
