/**
 * Hangup tells a program that the other end of a connection has left, tells it how, and ends the
 * connection without losing a byte. It behaves the same on Node, Deno and Bun.
 *
 * @example
 * ```ts
 * import { listen } from "@hangup/hangup";
 *
 * await listen({ port: 7000 }, async (connection) => {
 *   connection.onClose(({ reason }) => console.log("the peer left:", reason));
 *   for await (const chunk of connection) await connection.write(chunk);
 * });
 * ```
 *
 * @module
 */

export { bridge } from "./core/connection/bridges/bridge.ts";
export { HangupError } from "./core/peer/hangup_error.ts";
export { adopt } from "./entry/adopt.ts";
export { adoptServer } from "./entry/adopt_server.ts";
export { bunHandlers } from "./entry/bun_handlers.ts";
export { capabilities } from "./entry/capabilities.ts";
export { connect } from "./entry/connect.ts";
export { listen } from "./entry/listen.ts";
export { pipeProcess } from "./entry/pipe_process.ts";
export { protect } from "./entry/protect.ts";
export { watch } from "./entry/watch.ts";
export { watchHandler } from "./entry/watch_handler.ts";

export type {
  BunSocketHandler,
  ClientResponse,
  DenoConn,
  FetchHandler,
  Http2ServerResponse,
  NodeServer,
  NodeSocket,
  ServerResponse,
  ServeServer,
} from "./adapters/handles.ts";
export type { BridgeResult } from "./core/connection/bridges/bridge.ts";
export type { CloseInfo, CloseReason } from "./core/peer/close_info.ts";
export type { Connection } from "./core/connection/connection.ts";
export type { ConnectOptions, ListenOptions } from "./core/endpoint/options.ts";
export type { Listener } from "./core/endpoint/listener.ts";
export type { ProcessResult } from "./core/connection/bridges/child_bridge.ts";
export type { Options } from "./core/peer/options.ts";
export type { Address, Peer, SocketEnds, TcpInfo, Watch } from "./core/peer/peer.ts";
export type { Protection, ProtectOptions } from "./core/protect/protection.ts";
