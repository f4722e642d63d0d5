/** Questions about a node:net socket, for transports and watches alike. */

import type { Socket } from "node:net";
import { hasMethods } from "../../../core/base/arguments.ts";
import { NO_BYTES } from "../../../core/connection/transport.ts";
import type { SocketName } from "../../../core/detect/kernel.ts";
import {
  type CloseInfo,
  closeInfo,
  codeOf,
  type Detector,
  explain,
  systemError,
} from "../../../core/peer/close_info.ts";
import type { SocketEnds } from "../../../core/peer/peer.ts";
import { builtin, currentProcess } from "../builtins.ts";
import {
  descriptorOf,
  emptyWriteStatus,
  handleOf,
  peerNameStatus,
  writeProgressOf,
} from "../internals.ts";
import type { Backlog } from "../../../core/detect/send_timeout.ts";

export function isNodeSocket(value: unknown): value is Socket {
  return hasMethods(value, "on", "pause", "destroy", "setKeepAlive");
}

/** node:http2 shows its socket through a proxy that forbids much, and gives it as its value. */
export function withoutProxy(value: unknown): unknown {
  return hasMethods(value, "valueOf") ? (value as object).valueOf() : value;
}

export function isEncrypted(socket: Socket): boolean {
  return (socket as { encrypted?: boolean }).encrypted === true;
}

export function endOf(
  socket: Socket,
  end: "local" | "remote",
): { hostname: string; port: number } | undefined {
  const hostname = socket[`${end}Address`];
  const port = socket[`${end}Port`];
  return hostname && port ? { hostname, port } : undefined;
}

/** As the kernel detector spells them: an IPv4 peer of a dual-stack listener has its IPv4 address. */
export function endsOf(socket: Socket): SocketEnds | undefined {
  const [localAddress, remoteAddress] = [endOf(socket, "local"), endOf(socket, "remote")];
  if (localAddress === undefined || remoteAddress === undefined) return undefined;
  for (const end of [localAddress, remoteAddress]) {
    end.hostname = end.hostname.replace(/^::ffff:(?=\d+\.)|%.*/, "");
  }
  return { localAddress, remoteAddress };
}

export function nameOf(socket: Socket): SocketName | undefined {
  if (socket.destroyed) return undefined;
  const descriptor = descriptorOf(socket);
  if (descriptor !== undefined) return { descriptor, token: handleOf(socket) };
  const remote = endOf(socket, "remote");
  return remote && { remote, local: endOf(socket, "local") };
}

/** Where a write shows no progress until it is over, a longer one cannot be told from a stall. */
const LONG_WRITE = 256 * 1024;

export function backlogOf(socket: Socket): Backlog {
  const bytes = socket.connecting ? 0 : socket.writableLength;
  const within = writeProgressOf(socket) ?? (bytes > LONG_WRITE ? NaN : 0);
  const passed = socket.bytesWritten - socket.writableLength + within;
  return { bytes, passed, ownsSocket: true };
}

export function isConnecting(socket: Socket): boolean {
  return !socket.destroyed && (socket.connecting || socket.pending);
}

export function whenConnected(socket: Socket, callback: () => void): boolean {
  if (!isConnecting(socket)) return false;
  socket.once("connect", callback);
  return true;
}

/**
 * Whether the system still has the socket connected, or `undefined` if it cannot be asked.
 * `getpeername` fails after a reset, and unlike a zero-length write it works under TLS, leaves
 * the error pending, and does not make the runtime destroy the socket.
 */
export function isConnected(socket: Socket): boolean | undefined {
  if (currentProcess().platform === "win32") return undefined;
  const status = peerNameStatus(socket);
  return status === undefined ? undefined : status === 0;
}

/** Whether the socket was reset. Disconnection proves that only while our own FIN is unsent. */
export function wasReset(socket: Socket): boolean {
  if (socket.connecting || socket.writableEnded) return false;
  // On Windows `getpeername` goes on working after a reset.
  if (currentProcess().platform !== "win32") return isConnected(socket) === false;
  return !!socket.localPort && (emptyWriteStatus(socket) ?? 0) < 0;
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
  // An HTTP parser's word for a FIN in the middle of a request.
  if (code === "HPE_INVALID_EOF_STATE") return closeInfo("eof", "read");
  if (code === undefined || LOCAL_CODE.test(code)) return closeInfo("local", "caller", error);
  return explain(error, (error as { syscall?: string }).syscall === "write" ? "write" : "read");
}
