// The HTTP contenders. Each takes a job and gives its port. A job is a host ("node:http", "Express",
// "serve" or "Hono"), which may add ", 100 ms" for a slow answer.

import http from "node:http";
import { adoptServer, protect, watch, watchHandler } from "hangup";
import { ADDRESS, portOf, serveFetch } from "../../common/serving.js";
import { thisRuntime } from "../../common/toolchain.js";

/** @import { Fetch } from "../../common/serving.js" */
/** @import { Contender } from "./tcp_servers.js" */
/** @template T @typedef {(target: T, left: () => void) => unknown} Observe */

/**
 * @typedef {object} Habits
 * @property {Observe<http.ServerResponse>} [onResponse]
 * @property {Observe<Request>} [onRequest] It uses its argument, since Deno skips one that is unused.
 * @property {(handler: Fetch) => Fetch} [wrap]
 * @property {boolean} [adopted]
 */

const hello = () => new Response("hello");

/** @type {(job: string, answer: http.RequestListener, adopted: boolean) => Promise<number>} */
async function onNode(job, answer, adopted) {
  const express = job.startsWith("Express") && (await import("express")).default;
  const server = http.createServer(express ? express().get("/", answer) : answer);
  if (adopted) adoptServer(server);
  return await portOf(server);
}

/** @type {(handler: Fetch, adopted: boolean) => Promise<number>} */
async function onFetchHost(handler, adopted) {
  if (thisRuntime === "node") {
    return portOf(
      http.createServer((await import("@hono/node-server")).getRequestListener(handler)),
    );
  }
  if (!adopted) return serveFetch(handler);
  const server = thisRuntime === "bun"
    ? Bun.serve({ ...ADDRESS, fetch: handler })
    : Deno.serve({ ...ADDRESS, onListen() {} }, handler);
  const { address } = adoptServer(server, { handler });
  return "port" in address ? address.port : 0;
}

/** @type {(habits: Habits) => Contender} */
const contender = (habits) => async (job, left) => {
  const { onResponse = () => {}, onRequest = (it) => it.method, adopted = false } = habits;
  const slow = job.endsWith("100 ms");
  if (/^(node:http|Express)/.test(job)) {
    return onNode(job, (_req, res) => {
      onResponse(res, left);
      if (slow) setTimeout(() => res.end("hello"), 100);
      else res.end("hello");
    }, adopted);
  }
  /** @type {Fetch} */
  const answer = (request) => {
    onRequest(request, left);
    return slow ? new Promise((resolve) => setTimeout(() => resolve(hello()), 100)) : hello();
  };
  const hono = job.startsWith("Hono") && new (await import("hono")).Hono();
  const handler = hono ? hono.get("/", (c) => answer(c.req.raw)).fetch : answer;
  return onFetchHost(habits.wrap?.(handler) ?? handler, adopted);
};

/** @type {(left: () => void, connect: (abort: () => void) => unknown) => void} */
function handWritten(left, connect) {
  const controller = new AbortController();
  controller.signal.addEventListener("abort", left);
  connect(() => controller.abort());
}

const RECORD = Symbol("record");
const SIGNAL = { configurable: true, get: () => undefined };

const bare = contender({});

/** @type {Record<string, Contender>} */
export const httpServers = {
  "bare": bare,
  // The least that could do the job: one small object, and one listener or a property for the signal.
  "the floor": contender({
    onResponse(res, left) {
      const record = { left };
      res.on("close", () => res.writableFinished || record.left());
    },
    onRequest: (request, left) =>
      Object.defineProperty(Object.assign(request, { [RECORD]: { left } }), "signal", SIGNAL),
  }),
  async "on-finished"(job, left) {
    const onFinished = (await import("on-finished")).default;
    return contender({ onResponse: onFinished })(job, left);
  },
  "the host's signal": contender({
    onRequest: (request, left) => request.signal.addEventListener("abort", left),
  }),
  "Hangup, never asked": contender({ wrap: watchHandler }),
  "Hangup, onClose": contender({
    onResponse: (res, left) => watch(res).onClose(left),
    onRequest: (request, left) => watch(request).onClose(left),
    wrap: watchHandler,
  }),
  "Hangup, protect()": (job, left) => (protect(), bare(job, left)),
  "Hangup, adoptServer()": contender({ adopted: true, wrap: watchHandler }),
  "hand-written controller": contender({
    onResponse: (res, left) =>
      handWritten(left, (abort) => res.on("close", () => res.writableFinished || abort())),
    onRequest: (request, left) =>
      handWritten(left, (abort) => request.signal.addEventListener("abort", abort)),
  }),
  "Hangup, signal": contender({
    onResponse: (res, left) => watch(res).signal.addEventListener("abort", left),
    onRequest: (request, left) => request.signal.addEventListener("abort", left),
    wrap: watchHandler,
  }),
  "Hangup, long requests": (_job, left) =>
    serveFetch(watchHandler(async (request) => {
      await request.text();
      await watch(request).closed.then(left);
      return new Response(null);
    })),
};
