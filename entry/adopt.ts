import { DenoTransport, isDenoConn } from "../adapters/deno/transport.ts";
import type { DenoConn, NodeSocket } from "../adapters/handles.ts";
import { isNodeSocket } from "../adapters/node/net/socket_state.ts";
import { NodeTransport } from "../adapters/node/net/transport.ts";
import { isStreamPair, StreamPairTransport } from "../adapters/web/transport.ts";
import { wrongType } from "../core/base/arguments.ts";
import type { Connection } from "../core/connection/connection.ts";
import { ConnectionMachine } from "../core/connection/connection_machine.ts";
import type { Options } from "../core/peer/options.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import type { Transport } from "../core/connection/transport.ts";
import { loadKernel, prepareClock } from "../runtimes/current.ts";

const adopted = new WeakSet<object>();

/**
 * Takes over a node:net or node:tls socket, a `Deno.Conn`, or a pair of web streams. From then on,
 * use only the `Connection`. To observe a socket that other code goes on using, see `watch`.
 *
 * @example
 * ```ts
 * import { createServer } from "node:net";
 * import { adopt } from "@hangup/hangup";
 *
 * createServer(async (socket) => {
 *   const { reason } = await adopt(socket).closed;
 *   console.log("ended:", reason);
 * }).listen(7000, "127.0.0.1");
 * ```
 */
export function adopt(
  socket: NodeSocket | DenoConn | {
    readonly readable: ReadableStream<Uint8Array>;
    readonly writable: WritableStream<Uint8Array>;
  },
  options?: Options,
): Connection {
  const settings = readSettings("adopt", options, USES.connection);
  if (adopted.has(socket)) throw new TypeError("Cannot adopt: the socket has been adopted already");
  prepareClock();
  const transport = transportFor(socket);
  adopted.add(socket);
  return new ConnectionMachine(transport, settings, loadKernel).start();
}

function transportFor(socket: unknown): Transport {
  if (isNodeSocket(socket)) {
    if (!socket.readableEncoding) return new NodeTransport(socket);
    throw wrongType("adopt", "socket.readableEncoding", "unset", socket.readableEncoding);
  }
  if (isDenoConn(socket)) return new DenoTransport(socket);
  if (isStreamPair(socket)) {
    if (!socket.readable.locked && !socket.writable.locked) return new StreamPairTransport(socket);
    throw new TypeError("Cannot adopt: a stream is locked, so other code is using it");
  }
  const kinds = "a node:net socket, a Deno.Conn or a { readable, writable } pair";
  throw wrongType("adopt", "socket", `${kinds} (for Bun's sockets, use bunHandlers)`, socket);
}
