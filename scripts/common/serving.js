// Starts servers on a free loopback port, for the demo, the benchmark and the soak.

import { once } from "node:events";
import { thisRuntime } from "./toolchain.js";

/** @import { AddressInfo, Server } from "node:net" */
/** @import { Listener } from "hangup" */
/** @typedef {(request: Request) => Response | Promise<Response>} Fetch */

export const ADDRESS = { hostname: "127.0.0.1", port: 0 };
export const BACKLOG = 4096;

/**
 * Starts a node:net or node:http server, and gives its port.
 * @type {(server: Server) => Promise<number>}
 */
export async function portOf(server) {
  await once(server.listen({ host: ADDRESS.hostname, port: 0, backlog: BACKLOG }), "listening");
  return /** @type {AddressInfo} */ (server.address()).port;
}

/** @type {(listener: Listener) => number} */
export const listenerPort = ({ address }) => "port" in address ? address.port : 0;

/**
 * Serves a fetch handler on Deno's or Bun's own server, and gives its port.
 * @type {(fetch: Fetch, onError?: (error: Error) => Response) => number}
 */
export function serveFetch(fetch, onError) {
  if (thisRuntime === "bun") return Number(Bun.serve({ ...ADDRESS, fetch, error: onError }).port);
  return Deno.serve({ ...ADDRESS, tcpBacklog: BACKLOG, onListen() {}, onError }, fetch).addr.port;
}
