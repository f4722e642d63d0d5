// Starts servers on a free loopback port, for the demo, the benchmark and the soak.

import { once } from "node:events";
import { thisRuntime } from "./toolchain.js";

export const ADDRESS = { hostname: "127.0.0.1", port: 0 };
export const BACKLOG = 4096;

/** Starts a node:net or node:http server, and gives its port. */
export async function portOf(server) {
  await once(server.listen({ host: ADDRESS.hostname, port: 0, backlog: BACKLOG }), "listening");
  return server.address().port;
}

/** Serves a fetch handler on Deno's or Bun's own server, and gives its port. */
export function serveFetch(fetch, onError) {
  if (thisRuntime === "bun") return Bun.serve({ ...ADDRESS, fetch, error: onError }).port;
  return Deno.serve({ ...ADDRESS, tcpBacklog: BACKLOG, onListen() {}, onError }, fetch).addr.port;
}
