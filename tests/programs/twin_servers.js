// Serves the same applications on every host that this runtime has, and prints their ports.
// The argument says which part of Hangup is on. "bare" does not even load it.

import http from "node:http";
import { buffer } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { portOf, serveFetch } from "../../scripts/common/serving.js";
import { thisRuntime } from "../../scripts/common/toolchain.js";
import { fetchApp, WORDS } from "../support/fetch_app.js";
import { nodeApp } from "../support/node_app.js";
import { digest } from "../../scripts/common/pattern.js";

const mode = process.argv[2];
const hangup = mode === "bare" ? undefined : await import("hangup");
const watched = mode === "watch";
if (mode === "protect") hangup.protect({ peerTimeout: 2000 });
/** The watches that have not ended. */
const open = new Set();

function follow(target, url) {
  const entry = { url };
  open.add(entry);
  const peer = hangup.watch(target);
  peer.onClose(() => open.delete(entry));
  void peer.signal;
}

// It closes no idle connection, since a streamed upload that meets such a close cannot be sent again.
const upstream = await portOf(http.createServer({ keepAliveTimeout: 0 }, async (req, res) => {
  if (req.url === "/digest") return res.end(digest(await buffer(req)));
  const body = req.url === "/gzip" ? gzipSync(WORDS) : WORDS;
  if (req.url === "/gzip") res.setHeader("content-encoding", "gzip");
  res.writeHead(200, { "content-type": "text/plain", "content-length": body.length }).end(body);
}));

const app = fetchApp({ upstream: `http://127.0.0.1:${upstream}` });
const handler = watched
  ? hangup.watchHandler((request) => (follow(request, request.url), app(request)))
  : app;
const onError = (error) => new Response(`${error.name}: ${error.message}`, { status: 500 });

function nodeServer(listener) {
  const server = http.createServer(listener);
  if (mode === "adopt") hangup.adoptServer(server);
  return portOf(server);
}

const ports = {
  "node:http": await nodeServer((req, res) => {
    if (watched) follow(res, req.url);
    nodeApp(req, res);
  }),
};
if (thisRuntime === "node") {
  const { getRequestListener } = await import("@hono/node-server");
  ports.fetch = await nodeServer(getRequestListener(handler, { errorHandler: onError }));
} else {
  ports.fetch = serveFetch(handler, onError);
}
if (thisRuntime === "bun") {
  ports.routes =
    Bun.serve({ hostname: "127.0.0.1", port: 0, routes: { "/*": handler }, error: onError }).port;
}
ports.open = await portOf(http.createServer((_req, res) => res.end(JSON.stringify([...open]))));

// Hosts let some failures of a stream escape, with or without Hangup.
process.on("unhandledRejection", (error) => console.error(`Unhandled: ${error.name}`));
process.on("uncaughtException", (error) => console.error(`Uncaught: ${error.name}`));
console.log(JSON.stringify(ports));
