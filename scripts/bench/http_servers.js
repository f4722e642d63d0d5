// The HTTP contenders. Each takes a job, "node:http" or "serve", and gives its port.

import http from "node:http";
import { watch, watchHandler } from "hangup";
import { portOf, serveFetch } from "../serving.js";

/** @import { Fetch } from "../serving.js" */
/** @import { Contender } from "./tcp_servers.js" */
/** @template T @typedef {(target: T, left: () => void) => unknown} Observe */

/** @type {(observe: (res: http.ServerResponse) => unknown) => Promise<number>} */
const serveNode = (observe) =>
  portOf(http.createServer((_req, res) => {
    observe(res);
    res.end("hello");
  }));

/**
 * `onRequest` uses its argument, as any real handler does: Deno skips a request that is unused.
 * @type {(a: Observe<http.ServerResponse>, b: Observe<Request>, wrap?: (f: Fetch) => Fetch) => Contender}
 */
const either = (onResponse, onRequest, wrap = (handler) => handler) => (job, left) =>
  job === "node:http" ? serveNode((res) => onResponse(res, left)) : serveFetch(wrap((request) => {
    onRequest(request, left);
    return new Response("hello");
  }));

/** @type {(left: () => void, connect: (abort: () => void) => unknown) => void} */
function handWritten(left, connect) {
  const controller = new AbortController();
  controller.signal.addEventListener("abort", left);
  connect(() => controller.abort());
}

/** @type {Record<string, Contender>} */
export const httpServers = {
  "bare": either(() => {}, (request) => request.method),
  async "on-finished"(_job, left) {
    const { default: onFinished } = await import("on-finished");
    return serveNode((res) => onFinished(res, left));
  },
  "Hangup, onClose": either(
    (res, left) => watch(res).onClose(left),
    (request, left) => watch(request).onClose(left),
    watchHandler,
  ),
  "hand-written controller": either(
    (res, left) =>
      handWritten(left, (abort) => res.on("close", () => res.writableFinished || abort())),
    (request, left) =>
      handWritten(left, (abort) => request.signal.addEventListener("abort", abort)),
  ),
  async "Hono, request.signal"(_job, left) {
    const { createAdaptorServer } = await import("@hono/node-server");
    /** @type {Fetch} */
    const fetch = (
      request,
    ) => (request.signal.addEventListener("abort", left), new Response("hello"));
    return portOf(createAdaptorServer({ fetch }));
  },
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
