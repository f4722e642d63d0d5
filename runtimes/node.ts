import type { Server, Socket } from "node:net";
import { builtin } from "../adapters/node/builtins.ts";
import { plainSocketOf } from "../adapters/node/internals.ts";
import { endOf } from "../adapters/node/net/socket_state.ts";
import { NodeTransport } from "../adapters/node/net/transport.ts";
import { handshakeFailure } from "../core/endpoint/connect_errors.ts";
import type { Attempt } from "../core/endpoint/dial.ts";
import type { ClientTls, ServerTls } from "../core/endpoint/tls_options.ts";
import type { AcceptHandler, Acceptor } from "../core/endpoint/socket_listener.ts";
import type { Address } from "../core/peer/peer.ts";
import type { Transport } from "../core/connection/transport.ts";
import { loadLibc } from "./koffi.ts";
import { BACKLOG, type Runtime } from "./runtime.ts";

const SOCKET_OPTIONS = { allowHalfOpen: true, noDelay: true };

export function nodeRuntime(): Runtime {
  return { name: "node", listen, connect, bodiesAreStreams: true, loadLibc };
}

async function listen(
  address: Address,
  tls: ServerTls | undefined,
  acceptHandler: AcceptHandler,
): Promise<Acceptor> {
  const known = "path" in address ? { local: address } : undefined;
  const server = tls ? tlsServer(tls, acceptHandler) : builtin("node:net").createServer(
    SOCKET_OPTIONS,
    (socket) => acceptHandler.accept(new NodeTransport(socket, known)),
  );
  await new Promise<void>((resolve, reject) => {
    server.once("error", reject).listen({ ...nodeAddress(address), backlog: BACKLOG }, () => {
      server.off("error", reject).on("error", (error) => acceptHandler.acceptFailed(error));
      resolve();
    });
  });
  const bound = server.address()!;
  return {
    address: typeof bound === "string" ? address : { hostname: bound.address, port: bound.port },
    // This frees the address, and removes a socket file, before it returns.
    close: () => Promise.resolve(void server.close()),
  };
}

function tlsServer(tls: ServerTls, acceptHandler: AcceptHandler): Server {
  const handshakes = new WeakMap<object, (secured?: Transport) => void>();
  const finish = (socket: Socket, secured?: Transport): void =>
    handshakes.get(plainSocketOf(socket))?.(secured);
  return builtin("node:tls").createServer({ ...tls, ...SOCKET_OPTIONS })
    .on("connection", (raw: Socket) => {
      const done = acceptHandler.handshake(new NodeTransport(raw));
      handshakes.set(raw, done);
      raw.once("close", () => done());
    })
    .on("secureConnection", (socket: Socket) => finish(socket, new NodeTransport(socket)))
    .on("tlsClientError", (_error: Error, socket: Socket) => finish(socket));
}

async function connect(
  address: Address,
  tls: ClientTls | undefined,
  { signal }: Attempt,
): Promise<Transport> {
  const net = builtin("node:net");
  const raw = net.connect({ ...nodeAddress(address), ...SOCKET_OPTIONS });
  await reached(raw, "connect", signal);
  if (tls === undefined) {
    return new NodeTransport(raw, "path" in address ? { remote: address } : undefined);
  }
  const known = { local: endOf(raw, "local"), remote: endOf(raw, "remote") };
  const socket = builtin("node:tls").connect({
    socket: raw,
    host: tls.servername,
    // SNI carries names only.
    servername: net.isIP(tls.servername) ? undefined : tls.servername,
    ca: tls.ca,
    rejectUnauthorized: true,
  });
  await reached(socket, "secureConnect", signal).catch((error) => {
    socket.destroy();
    throw handshakeFailure(error);
  });
  return new NodeTransport(socket, known);
}

function reached(socket: Socket, event: string, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    socket.once(event, resolve).on("error", reject);
    signal.addEventListener("abort", () => socket.destroy(signal.reason));
  });
}

function nodeAddress(address: Address): { path: string } | { host: string; port: number } {
  return "path" in address ? address : { host: address.hostname, port: address.port };
}
