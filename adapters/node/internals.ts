/**
 * What a node:net socket knows and its public API does not say. Each runtime has only some of
 * these fields, so every use allows for their absence.
 */

import type { Socket } from "node:net";
import { hasMethods } from "../../core/base/arguments.ts";
import {
  type CloseInfo,
  closeInfo,
  codeOf,
  type Detector,
  explain,
  systemError,
} from "../../core/peer/close_info.ts";
import type { SocketName } from "../../core/detect/kernel.ts";
import { NO_BYTES } from "../../core/connection/transport.ts";
import { builtin, currentProcess } from "./builtins.ts";

const TLS_RECORD_BYTES = 16 * 1024;

interface Handle {
  fd?: number;
  reading?: boolean;
  writeQueueSize?: number;
  getpeername?(result: object): number | undefined;
  readStart?(): unknown;
  readStop?(): unknown;
  /** Node's TCP handle under a TLS one. */
  _parent?: Handle;
  /** Deno's TCP handle under a TLS one. */
  _nativeTcpHandle?: Handle;
}

interface Internals {
  _handle?: Handle | null;
  /** The plain socket under a TLS one. */
  _parent?: Socket | null;
  _readableState?: { ended?: boolean; autoDestroy?: boolean };
  encrypted?: boolean;
}

export function isNodeSocket(value: unknown): value is Socket {
  return hasMethods(value, "on", "pause", "destroy", "setKeepAlive");
}

/** node:http2 shows its socket through a proxy that forbids much, and gives it as its value. */
export function withoutProxy(value: unknown): unknown {
  return hasMethods(value, "valueOf") ? (value as object).valueOf() : value;
}

/**
 * Whether the system has all that was written. TLS confirms a write only a turn later, but encrypts
 * and sends a single record on the spot, so then the queue of the TCP handle under it tells.
 */
export function isFlushed(socket: Socket): boolean {
  if (socket.destroyed || socket.errored) return false;
  if (socket.writableLength === 0) return true;
  const handle = internals(socket)._handle;
  const tcp = handle?._parent ?? handle?._nativeTcpHandle;
  return socket.writableLength <= TLS_RECORD_BYTES && tcp?.writeQueueSize === 0;
}

export function internals(socket: Socket): Internals {
  return socket as Internals;
}

export function descriptorOf(socket: Socket): number | undefined {
  const descriptor = internals(socket)._handle?.fd;
  return typeof descriptor === "number" && descriptor >= 0 ? descriptor : undefined;
}

export function endOf(
  socket: Socket,
  end: "local" | "remote",
): { hostname: string; port: number } | undefined {
  const hostname = socket[`${end}Address`];
  const port = socket[`${end}Port`];
  return hostname && port ? { hostname, port } : undefined;
}

export function nameOf(socket: Socket): SocketName | undefined {
  if (socket.destroyed) return undefined;
  const descriptor = descriptorOf(socket);
  if (descriptor !== undefined) return { descriptor };
  const remote = endOf(socket, "remote");
  return remote && { remote, local: endOf(socket, "local") };
}

export function isConnecting(socket: Socket): boolean {
  return !socket.destroyed && (socket.connecting || socket.pending);
}

export function whenConnected(socket: Socket, callback: () => void): boolean {
  if (!isConnecting(socket)) return false;
  socket.once("connect", callback);
  return true;
}

let keepAliveKeys: { on: symbol; delay: symbol; all: symbol[] } | undefined;

/** The symbols under which a socket records its last `setKeepAlive`. */
export function keepAliveFields(socket: Socket): typeof keepAliveKeys {
  if (keepAliveKeys !== undefined) return keepAliveKeys;
  const all = Object.getOwnPropertySymbols(socket)
    .filter(({ description }) => description?.startsWith("kSetKeepAlive"));
  const [on, delay] = ["kSetKeepAlive", "kSetKeepAliveInitialDelay"]
    .map((name) => all.find(({ description }) => description === name));
  return keepAliveKeys = on && delay && { on, delay, all };
}

/** Bun's node:net wraps one of its native sockets, which keeps that one's ways. */
export function wrapsBunSocket(socket: Socket): boolean {
  return hasMethods(internals(socket)._handle, "terminate");
}

/** Keeps a stream from destroying itself when both sides have ended. An error still destroys it. */
export function keepOpenAtEnd(socket: Socket): void {
  const state = internals(socket)._readableState;
  if (state !== undefined) state.autoDestroy = false;
}

/** Whether TLS has taken over this handle, which it marks by redirecting `reading` to its own. */
export function isUnderTls(handle: object | null | undefined): boolean {
  return !!handle && Object.getOwnPropertyDescriptor(handle, "reading")?.get !== undefined;
}

/**
 * Whether the system still has the socket connected, or `undefined` if it cannot be asked.
 * `getpeername` fails after a reset, and unlike a zero-length write it works under TLS, leaves
 * the error pending, and does not make the runtime destroy the socket.
 */
export function isConnected(socket: Socket): boolean | undefined {
  if (currentProcess().platform === "win32") return undefined;
  const status = internals(socket)._handle?.getpeername?.({});
  return typeof status === "number" ? status === 0 : undefined;
}

/** Whether the socket was reset. Disconnection proves that only while our own FIN is unsent. */
export function wasReset(socket: Socket): boolean {
  return !socket.connecting && !socket.writableEnded && isConnected(socket) === false;
}

/**
 * Whether the end that a socket has just found was really a reset, whose error a write took. Bun
 * has no `getpeername`, and with the input over an empty write can do no harm.
 */
export function isFalseEnd(socket: Socket): boolean {
  if (socket.destroyed || socket.writableEnded) return false;
  const [connected, descriptor] = [isConnected(socket), descriptorOf(socket)];
  if (connected !== undefined || descriptor === undefined) return connected === false;
  try {
    builtin("node:fs").writeSync(descriptor, NO_BYTES);
    return false;
  } catch (error) {
    // A Unix socket gives EPIPE after an orderly close as well.
    return explain(error, "probe").reason === "reset" && !!socket.localPort;
  }
}

export function resetSeen(detectedBy: Detector): CloseInfo {
  return closeInfo("reset", detectedBy, systemError("ECONNRESET", "Connection reset by peer"));
}

/** Errors that code in this process raises, as opposed to the system or a protocol. */
const LOCAL_CODE = /^(ABORT_ERR|ERR_HANGUP|ERR_HTTP_REQUEST_TIMEOUT|ERR_STREAM_.*)$/;

/** Says what a socket's `error` event means. It also carries whatever `destroy()` was given. */
export function explainSocketError(error: unknown): CloseInfo {
  const code = codeOf(error);
  if (code === undefined || LOCAL_CODE.test(code)) return closeInfo("local", "caller", error);
  return explain(error, (error as { syscall?: string }).syscall === "write" ? "write" : "read");
}
