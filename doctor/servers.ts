/** One server of each kind that Hangup watches, each on a loopback port of its own. */

import { once } from "node:events";
import { createServer as createHttpServer } from "node:http";
import { type AddressInfo, createServer as createTcpServer, type Server } from "node:net";
import { listen, type Peer, watch, watchHandler } from "../mod.ts";

export const LOOPBACK = "127.0.0.1";
export const ANSWER = "the whole answer";

/** What a server does with its client. Whatever it does, only "answer" ever sends anything. */
export type Conduct = "read" | "ignore" | "answer";

/** Starts a server, and gives its port. It calls `met` once the client is being watched. */
export type StartServer = (conduct: Conduct, met: (peer: Peer) => void) => Promise<number>;

type Handler = (request: Request) => Promise<Response>;

const { Deno, Bun } = globalThis as unknown as {
  Deno?: {
    serve(options: object, handler: Handler): { addr: { port: number }; finished: Promise<void> };
  };
  Bun?: { serve(options: object): { port: number } };
};

export async function portOf(server: Server): Promise<number> {
  await once(server.listen(0, LOOPBACK), "listening");
  return (server.address() as AddressInfo).port;
}

export const connectionServer: StartServer = async (conduct, met) => {
  const { address } = await listen({ hostname: LOOPBACK, port: 0 }, async (connection) => {
    met(connection);
    // A reset rejects the read, and is what the trial is waiting for.
    if (conduct === "read") await connection.read().catch(() => {});
    await connection.closed;
  });
  return (address as { port: number }).port;
};

export const socketServer: StartServer = (_conduct, met) =>
  portOf(createTcpServer((socket) => met(watch(socket.on("error", () => {})))));

export const httpServer: StartServer = (conduct, met) =>
  portOf(createHttpServer((_req, res) => {
    met(watch(res));
    if (conduct === "answer") res.end(ANSWER);
  }));

/** `Deno.serve` or `Bun.serve`. */
export const fetchServer: StartServer = (conduct, met) => {
  const fetch = watchHandler(async (request: Request) => {
    const peer = watch(request);
    if (conduct === "read") await request.arrayBuffer();
    met(peer);
    if (conduct !== "answer") await peer.closed;
    return new Response(ANSWER);
  });
  const address = { hostname: LOOPBACK, port: 0 };
  if (Bun) return Promise.resolve(Bun.serve({ ...address, fetch, idleTimeout: 0 }).port);
  const server = Deno!.serve({ ...address, onListen() {} }, fetch);
  // It rejects if an accept fails. The trial then finds its client unserved, and says so.
  server.finished.catch(() => {});
  return Promise.resolve(server.addr.port);
};
