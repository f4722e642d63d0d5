// Every server that this runtime has. `api` says which kind of handler it takes, and `weight` how
// often it is drawn. `start` takes a handler and, for a Unix socket, a path, and gives an address.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";
import { ADDRESS, BACKLOG, portOf } from "../../../scripts/common/serving.js";
import { thisRuntime } from "../../../scripts/common/toolchain.js";
import { serverTls } from "../certificates.js";

const onError = (error) => new Response(`${error.name}: ${error.message}`, { status: 500 });

const onNode = (create) => async (handler, path) => {
  const server = create(handler);
  if (path === undefined) return { host: ADDRESS.hostname, port: await portOf(server) };
  await once(server.listen(path), "listening");
  return { path };
};
const onHttp = onNode(http.createServer);

const onOwn = {
  async node(handler, path) {
    const { getRequestListener } = await import("@hono/node-server");
    return onHttp(getRequestListener(handler, { errorHandler: onError }), path);
  },
  deno(handler, path) {
    const where = path ? { path } : { ...ADDRESS, tcpBacklog: BACKLOG };
    const { addr } = Deno.serve({ ...where, onListen() {}, onError }, handler);
    return path ? { path } : { host: ADDRESS.hostname, port: addr.port };
  },
  bun(fetch, path) {
    const { port } = Bun.serve({ ...path ? { unix: path } : ADDRESS, fetch, error: onError });
    return path ? { path } : { host: ADDRESS.hostname, port };
  },
}[thisRuntime];

export const HOSTS = {
  "node:http": { api: "node", weight: 4, start: onHttp },
  "node:https": {
    api: "node",
    tls: true,
    weight: 1,
    start: onNode((handler) => https.createServer(serverTls, handler)),
  },
  "node:http2": { api: "node", h2: true, weight: 2, start: onNode(http2.createServer) },
  Hono: { api: "fetch", overNode: thisRuntime === "node", weight: 3, start: onOwn },
  ...thisRuntime === "deno" && {
    "Deno.serve": { api: "fetch", weight: 8, start: onOwn },
    "Deno.serve, h2c": { api: "fetch", h2: true, weight: 3, start: onOwn },
  },
  ...thisRuntime === "bun" && { "Bun.serve": { api: "fetch", weight: 10, start: onOwn } },
};
