// A reverse proxy with http-proxy. A client that leaves frees its upstream request, and an upstream
// that dies cuts its client.

import { createServer } from "node:http";
import httpProxy from "http-proxy";
import { watch } from "hangup";

const peerTimeout = Number(process.env.PEER_TIMEOUT ?? 30_000);
const sendTimeout = Number(process.env.SEND_TIMEOUT ?? 60_000);
const proxy = httpProxy.createProxyServer({
  target: process.env.UPSTREAM ?? "http://127.0.0.1:9000",
});

proxy.on("proxyReq", (upstreamRequest, _req, res) => {
  // Not `destroySources`, since nothing is piped into `res` until the upstream answers.
  watch(res, { peerTimeout, sendTimeout, destroy: true }).onClose(({ reason }) => {
    if (reason !== "complete") upstreamRequest.destroy();
  });
});

proxy.on("proxyRes", (upstreamResponse, _req, res) => {
  watch(upstreamResponse, { peerTimeout, destroy: true }).onClose(({ reason }) => {
    // `res.end()` would pass a part of the body off as the whole.
    if (reason !== "complete") res.destroy();
  });
});

const server = createServer((req, res) => {
  // node:http has answered this header already, and with it http-proxy emits no "proxyReq".
  delete req.headers.expect;
  proxy.web(req, res, {}, () => res.headersSent ? res.destroy() : res.writeHead(502).end());
});

server.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => {
  console.log("Listening on", server.address());
});
