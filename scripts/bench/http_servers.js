// The HTTP contenders. Each takes a job, "node:http" or "serve", which may add ", 100 ms" for a slow
// answer, and gives its port.

import http from "node:http";
import { adoptServer, protect, watch, watchHandler } from "hangup";
import { portOf, serveFetch } from "../serving.js";

/** @import { Fetch } from "../serving.js" */
/** @import { Contender } from "./tcp_servers.js" */
/** @template T @typedef {(target: T, left: () => void) => unknown} Observe */

const hello = () => new Response("hello");

/**
 * `onRequest` uses its argument, as any real handler does: Deno skips a request that is unused.
 * @type {(a: Observe<http.ServerResponse>, b: Observe<Request>, wrap?: (f: Fetch) => Fetch) => Contender}
 */
const either = (onResponse, onRequest, wrap = (handler) => handler) => (job, left) => {
  const slow = job.endsWith("100 ms");
  if (job.startsWith("serve")) {
    return serveFetch(wrap((request) => {
      onRequest(request, left);
      return slow ? new Promise((resolve) => setTimeout(() => resolve(hello()), 100)) : hello();
    }));
  }
  return portOf(http.createServer((_req, res) => {
    onResponse(res, left);
    if (slow) setTimeout(() => res.end("hello"), 100);
    else res.end("hello");
  }));
};

/** @type {(left: () => void, connect: (abort: () => void) => unknown) => void} */
function handWritten(left, connect) {
  const controller = new AbortController();
  controller.signal.addEventListener("abort", left);
  connect(() => controller.abort());
}

const bare = either(() => {}, (request) => request.method);

/** @type {Record<string, Contender>} */
export const httpServers = {
  "bare": bare,
  "Hangup, onClose": either(
    (res, left) => watch(res).onClose(left),
    (request, left) => watch(request).onClose(left),
    watchHandler,
  ),
  "Hangup, protect()": (job, left) => (protect(), bare(job, left)),
  "Hangup, adoptServer()"() {
    const server = http.createServer((_req, res) => res.end("hello"));
    adoptServer(server);
    return portOf(server);
  },
  "hand-written controller": either(
    (res, left) =>
      handWritten(left, (abort) => res.on("close", () => res.writableFinished || abort())),
    (request, left) =>
      handWritten(left, (abort) => request.signal.addEventListener("abort", abort)),
  ),
  "Hangup, signal": either(
    (res, left) => watch(res).signal.addEventListener("abort", left),
    (request, left) => request.signal.addEventListener("abort", left),
    watchHandler,
  ),
  "Hangup, long requests": (_job, left) =>
    serveFetch(watchHandler(async (request) => {
      await request.text();
      await watch(request).closed.then(left);
      return new Response(null);
    })),
};
