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

export { HangupError } from "./core/hangup_error.ts";
export { adopt } from "./entry/adopt.ts";
export { bunHandlers } from "./entry/bun_handlers.ts";
export { capabilities } from "./entry/capabilities.ts";
export { connect } from "./entry/connect.ts";
export { listen } from "./entry/listen.ts";

export type { BunSocketHandler, DenoConn, NodeSocket } from "./adapters/handles.ts";
export type { CloseInfo, CloseReason } from "./core/close_info.ts";
export type { Connection } from "./core/connection.ts";
export type { ConnectOptions, ListenOptions } from "./core/options.ts";
export type { Listener } from "./core/listener.ts";
export type { Address, Peer, TcpInfo, Watch } from "./core/peer.ts";
