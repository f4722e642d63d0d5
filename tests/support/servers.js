// Every HTTP server that this runtime has, behind one small interface.
//
// A server's `next()` gives the next request as { peer, path, respond, stream, read }. Nothing is
// read or answered until the test says so.

import http from "node:http";
import https from "node:https";
import { watch, watchHandler } from "../../mod.ts";
import { serverTls } from "./certificates.js";
import { deferred, runtime } from "./harness.js";
import { LOOPBACK, serve } from "./pairs.js";
import { digest } from "../../scripts/common/pattern.js";

export function queue() {
  const slots = [];
  const slot = (index) => slots[index] ??= deferred();
  let [pushed, taken] = [0, 0];
  return { push: (value) => slot(pushed++).resolve(value), next: () => slot(taken++).promise };
}

async function digestOf(body) {
  const chunks = [];
  for await (const chunk of body) chunks.push(chunk);
  return digest(chunks);
}

/** `attach` is a promise that the watch waits for. */
export function nodeHandler(requests, { attach, ...options } = {}) {
  return async (req, res) => {
    if (attach) await attach;
    requests.push({
      req,
      res,
      peer: watch(res, options),
      path: req.url,
      read: () => digestOf(req),
      respond: (body, { status = 200, headers } = {}) => res.writeHead(status, headers).end(body),
      stream(headers) {
        res.writeHead(200, headers);
        if (!res.stream) res.flushHeaders();
        return {
          write: (chunk) => res.write(chunk),
          end: () => res.end(),
          fail: (e) => res.destroy(e),
        };
      },
    });
  };
}

export function fetchHandler(requests, { attach, ...options } = {}) {
  return watchHandler(async (request) => {
    if (attach) await attach;
    const answer = deferred();
    requests.push({
      request,
      peer: watch(request),
      path: new URL(request.url).pathname,
      read: () => digestOf(request.body),
      respond: (body, init) => answer.resolve(new Response(body, init)),
      throw: answer.reject,
      stream(headers) {
        const cancelled = deferred();
        let controller;
        const body = new ReadableStream({
          start: (c) => controller = c,
          cancel(reason) {
            controller = undefined;
            cancelled.resolve(reason);
          },
        });
        answer.resolve(new Response(body, { headers }));
        return {
          write: (chunk) => controller?.enqueue(Buffer.from(chunk)),
          end: () => controller?.close(),
          fail: (error) => controller?.error(error),
          cancelled: cancelled.promise,
        };
      },
    });
    return await answer.promise;
  }, options);
}

/** Serves a fetch handler on this runtime's own server, and gives the address. */
export function serveFetch(scene, handler, { errors = [], ...options } = {}) {
  const onError = (error) => (errors.push(error), new Response(null, { status: 500 }));
  if (runtime === "bun") {
    const server = Bun.serve({ ...LOOPBACK, fetch: handler, error: onError, ...options });
    scene.defer(() => void server.stop(true));
    return { ...LOOPBACK, port: server.port };
  }
  const stop = new AbortController();
  const settings = { ...LOOPBACK, signal: stop.signal, onListen() {}, onError, ...options };
  const server = Deno.serve(settings, handler);
  scene.defer(() => stop.abort());
  return { ...LOOPBACK, port: server.addr.port };
}

const onNode = (create) => (scene, requests, options) =>
  serve(scene, create(nodeHandler(requests, options)));

const kinds = [
  { name: "node:http", start: onNode(http.createServer), node: true },
  {
    name: "node:https",
    start: onNode((handler) => https.createServer(serverTls, handler)),
    node: true,
    secure: true,
  },
  runtime !== "node" && {
    name: runtime === "deno" ? "Deno.serve" : "Bun.serve",
    start: (scene, requests, { server, ...options } = {}) =>
      serveFetch(scene, fetchHandler(requests, options), server),
  },
];

export const servers = kinds.filter(Boolean).map(({ start, ...kind }) => ({
  ...kind,
  async open(scene, options) {
    const requests = queue();
    const address = await start(scene, requests, options);
    const client = () => scene.client(address, { secure: kind.secure });
    return {
      address,
      url: `http://127.0.0.1:${address.port}/`,
      next: requests.next,
      client,
      /** Sends a request on a new connection, and waits for the handler to have it. */
      async request(text = GET) {
        const far = await client();
        await far.send(text);
        return { far, ...await requests.next() };
      },
    };
  },
}));

export const head = (method, path = "/", length) =>
  `${method} ${path} HTTP/1.1\r\nHost: localhost\r\n` +
  (length === undefined ? "\r\n" : `Content-Length: ${length}\r\n\r\n`);
export const GET = head("GET");
export const post = (length) => head("POST", "/", length);
export const SSE = { "content-type": "text/event-stream" };
