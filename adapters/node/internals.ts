/**
 * What the objects of node:net and node:http know and their public API does not say. Each runtime
 * has only some of these fields, so every reader allows for their absence.
 */

import type { ClientRequest, IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { hasMethods } from "../../core/base/arguments.ts";
import { checked } from "../../core/base/diagnostics.ts";
import { builtin, currentProcess, ON_BUN, ON_DENO } from "./builtins.ts";
import type { Readable } from "node:stream";

const TLS_RECORD_BYTES = 16 * 1024;

interface Handle {
  fd?: number;
  reading?: boolean;
  writeQueueSize?: number;
  bytesWritten?: number;
  getpeername?(result: object): number | undefined;
  writeBuffer?(request: object, data: Uint8Array): number;
  readStart?(): unknown;
  readStop?(): unknown;
  /** Bun's. */
  resume?(): unknown;
  /** Node's TCP handle under a TLS one. */
  _parent?: Handle;
  /** Deno's TCP handle under a TLS one. */
  _nativeTcpHandle?: Handle;
}

interface SocketFields {
  _handle?: Handle | null;
  _parent?: Socket | null;
  _readableState?: { ended?: boolean; autoDestroy?: boolean };
  parser?: { _consumed?: boolean; unconsume?(): void } | null;
  _httpMessage?: ServerResponse | (ClientRequest & { res?: IncomingMessage | null }) | null;
}

const fields = (socket: Socket): SocketFields => socket as SocketFields;

function symbolField<T>(object: object, description: string): T | undefined {
  const key = Object.getOwnPropertySymbols(object).find((own) => own.description === description);
  return key && Reflect.get(object, key);
}

// Sockets.

/** The sockets, servers and pipes that keep this thread alive. Bun lists none. */
export function activeHandles(): unknown[] {
  return Reflect.get(currentProcess(), "_getActiveHandles")?.call(currentProcess()) ?? [];
}

/** A socket drops its handle when it closes. */
export function handleOf(socket: Socket): Handle | undefined {
  return fields(socket)._handle ?? undefined;
}

export function descriptorOf(socket: Socket): number | undefined {
  const descriptor = handleOf(socket)?.fd;
  return typeof descriptor === "number" && descriptor >= 0 ? descriptor : undefined;
}

/** The plain socket under a TLS one, or else the socket itself. */
export function plainSocketOf(socket: Socket): Socket {
  return fields(socket)._parent ?? socket;
}

/** Whether TLS has taken over this handle, which it marks by redirecting `reading` to its own. */
export function isUnderTls(handle: object | undefined): boolean {
  return !!handle && Object.getOwnPropertyDescriptor(handle, "reading")?.get !== undefined;
}

/** The TLS socket that has been put over a connected one. Only Bun needs this, and has it. */
export function tlsSocketOver(socket: Socket): Socket | undefined {
  const over = symbolField<Socket>(handleOf(socket) ?? {}, "kAdoptedTLSRaw");
  return over && plainSocketOf(over) === socket ? over : undefined;
}

/** All that a plain socket shows of the TLS one over it: that has stopped reading, being full. */
export function isTlsAbovePaused(socket: Socket): boolean {
  return isUnderTls(handleOf(socket)) && !isHandleReading(socket);
}

/** Deno's TLS socket ends cleanly when the socket under it fails. */
export function hidesTlsErrors(socket: Socket): boolean {
  return handleOf(socket)?._nativeTcpHandle !== undefined;
}

/** Paused, Deno's TLS keeps input out of sight. Returns whether it had to be asked to hand that over. */
export function revealTlsInput(socket: Socket): boolean {
  const handle = handleOf(socket);
  if (handle?._nativeTcpHandle === undefined || handle.reading || hasReadFin(socket)) return false;
  handle.reading = true;
  handle.readStart?.();
  return true;
}

/** Bun's node:net wraps one of its native sockets, which keeps that one's ways. */
export function wrapsBunSocket(socket: Socket): boolean {
  return isBunHandle(handleOf(socket));
}

export function isBunHandle(handle: object | undefined): boolean {
  return hasMethods(handle, "terminate");
}

/** Keeps a stream from destroying itself when both sides have ended. An error still destroys it. */
export function keepOpenAtEnd(socket: Socket): void {
  const state = fields(socket)._readableState;
  if (state !== undefined) state.autoDestroy = false;
}

/** Whether it closes at the end all the same: any socket of Bun's, and Deno's TLS one. */
export function closesAtEnd(socket: Socket): boolean {
  return wrapsBunSocket(socket) || handleOf(socket)?._nativeTcpHandle !== undefined;
}

/** The stream knows of a FIN behind buffered data long before it emits `end`. */
export function hasReadFin(socket: Socket): boolean {
  return fields(socket)._readableState?.ended === true;
}

export function isHandleReading(socket: Socket): boolean {
  return handleOf(socket)?.reading === true;
}

/** Returns whether it stopped a handle that the stream takes to be reading. */
export function stopHandle(socket: Socket): boolean {
  const handle = handleOf(socket);
  // Deno's TLS handle, even when stopped, goes on reading into memory without a limit.
  handle?._nativeTcpHandle?.readStop?.();
  if (!handle?.reading || handle.readStop === undefined) return false;
  handle.readStop();
  return true;
}

/** If the stream has stopped the handle too, it is the stream that starts it again. */
export function restartHandle(socket: Socket, stopped: boolean): void {
  const handle = handleOf(socket);
  if (stopped && handle?.reading) handle.readStart?.();
  handle?._nativeTcpHandle?.readStart?.();
}

/** Reads on, whether or not the stream is paused or full. */
export function startHandle(socket: Socket): void {
  const handle = handleOf(socket);
  if (isBunHandle(handle)) return void handle!.resume!();
  if (handle?.reading !== false || handle.readStart === undefined) return;
  handle.reading = true;
  handle.readStart();
}

/** The result of `getpeername`: 0, an error number, or `undefined` where it cannot be called. */
export function peerNameStatus(socket: Socket): number | undefined {
  const status = handleOf(socket)?.getpeername?.({});
  return typeof status === "number" ? status : undefined;
}

/**
 * The status of a zero-length write on a plain socket's handle. Through the stream, such a write
 * would restart the owner's idle timeout, and its failure would destroy the socket.
 */
export function emptyWriteStatus(socket: Socket): number | undefined {
  const handle = handleOf(socket);
  if (handle?.writeBuffer === undefined || handle._parent || !socket.writable) return undefined;
  if (socket.writableLength > 0 || socket.connecting) return undefined;
  try {
    const { WriteWrap } = Reflect.get(currentProcess(), "binding")("stream_wrap");
    const request = Object.assign(new WriteWrap(), { handle, oncomplete() {} });
    return handle.writeBuffer(request, new Uint8Array(0));
  } catch {
    // Not Node, or its permission model.
    return undefined;
  }
}

export function hasQueuedRecords(socket: Socket): boolean {
  return !!handleOf(socket)?.writeQueueSize;
}

/**
 * Changes as the system takes a part of a long write, which the stream does not show. `undefined` on
 * Deno and on Bun 1.4, whose handles do not either.
 */
export function writeProgressOf(socket: Socket): number | undefined {
  const handle = handleOf(socket);
  const tcp = handle?._parent ?? handle;
  return tcp?.writeQueueSize === undefined ? undefined : tcp.bytesWritten! - tcp.writeQueueSize;
}

const showsWriteQueue = /* @__PURE__ */ checked(
  "_handle.writeQueueSize",
  "a socket does not show its queue, so a short write counts as sent before it is confirmed",
  (handle: Handle) => typeof handle.writeQueueSize === "number",
);

/**
 * Whether the system has all that was written. A write is confirmed only a turn later, by when a
 * quick client has read it and left, so the handle's own queue is asked, which Deno does not show. TLS encrypts and sends a
 * single record on the spot.
 */
export function isFlushed(socket: Socket): boolean {
  const { errored, writableLength } = socket;
  if (socket.destroyed || errored) {
    const unconfirmed = "encrypted" in socket ? TLS_RECORD_BYTES : 0;
    return writableLength <= unconfirmed &&
      (errored as { syscall?: string } | null)?.syscall === "read";
  }
  if (writableLength === 0) return true;
  const handle = handleOf(socket);
  const tcp = handle?._parent ?? handle?._nativeTcpHandle ?? handle;
  if (tcp === undefined || isBunHandle(tcp)) return false;
  const short = writableLength <= TLS_RECORD_BYTES;
  if (ON_DENO || !showsWriteQueue(tcp)) return short;
  if (tcp.writeQueueSize !== 0) return false;
  // The socket's count, unlike the handle's, includes writes that wait behind the present one.
  const handedOver = (tcp.bytesWritten ?? -1) >= socket.bytesWritten;
  return handedOver || (tcp !== handle && short);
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

// Streams.

/** What a stream is piped into. Without that list, any reader of it counts as one. */
export function destinationsOf(source: Readable): unknown[] {
  const pipes: unknown = Reflect.get(source, "_readableState")?.pipes;
  return Array.isArray(pipes) ? pipes : source.listeners("data");
}

// Responses.

/** The response that a server's socket is carrying now. */
export function responseOn(socket: Socket): ServerResponse | undefined {
  const message = fields(socket)._httpMessage;
  return message && "writeHead" in message ? message : undefined;
}

/** The response that a client's socket is receiving now. */
export function clientResponseOn(socket: Socket): IncomingMessage | undefined {
  const message = fields(socket)._httpMessage;
  return message && "res" in message ? message.res ?? undefined : undefined;
}

/** Whether Node's `fetch` has stopped parsing, because the body that it holds is not being read. */
export function isFetchPaused(socket: Socket): boolean {
  return symbolField<{ paused?: boolean }>(socket, "parser")?.paused === true;
}

export const keepsHeads = /* @__PURE__ */ checked(
  "ServerResponse._header",
  "a response does not keep its head, so one that is cut near its end can count as complete",
  (res: ServerResponse) => {
    const request = { method: "GET", httpVersionMajor: 1, httpVersionMinor: 1, headers: {} };
    const sample = res.headersSent
      ? res
      : new (builtin("node:http").ServerResponse)(request as IncomingMessage).writeHead(200);
    return String(Reflect.get(sample, "_header")).startsWith("HTTP");
  },
);

/** The head as it was sent, or "" where the runtime does not keep it. */
export function rawHead(res: ServerResponse): string {
  // node:http2's responses have no such text, and Bun's neither keep nor count it.
  if (!res.headersSent || "stream" in res || ON_BUN || !keepsHeads(res)) return "";
  const head: unknown = Reflect.get(res, "_header");
  return typeof head === "string" ? head : "";
}

/** Whether the head has been given to the socket. `headersSent` says only that it is fixed. */
export function isHeadOut(res: ServerResponse): boolean {
  return res.headersSent && (Reflect.get(res, "_headerSent") !== false || rawHead(res) === "");
}

// Servers.

/** Node's holds parsers, and Deno's sockets. */
interface ConnectionsList {
  all?(): { socket?: Socket }[];
  _all?: Iterable<Socket>;
}

/** The connections that an HTTP/1 server is parsing. It keeps no list of upgraded ones. */
export function openSocketsOf(server: object): Socket[] {
  const list = symbolField<ConnectionsList>(server, "http.server.connections");
  const onBun = symbolField<Iterable<Socket>>(server, "http.server.trackedConnections");
  const sockets = list?._all ?? list?.all?.().flatMap(({ socket }) => socket ?? []);
  return [...sockets ?? [], ...onBun ?? []];
}

/** Has the server end the connection after this response, by `destroySoon`. */
export function markLast(res: ServerResponse): void {
  Reflect.set(res, "_last", true);
}

/** The server of Bun's own that does the work of a node:http one, while that listens. */
export function nativeServerOf(server: object): { stop(force: boolean): unknown } | undefined {
  return Reflect.get(server, Symbol.for("::bunternal::"));
}

/** Takes a server's parser off a socket. A `data` listener then gets the input in its place. */
export function detachParser(socket: Socket): void {
  for (const event of ["data", "end"]) {
    for (const listener of socket.listeners(event) as (() => void)[]) {
      if (/socketOn(Data|End)$/i.test(listener.name)) socket.off(event, listener);
    }
  }
  socket.on("data", () => {});
  // On Node that listener has done this already.
  const { parser } = fields(socket);
  if (parser?._consumed) {
    parser._consumed = false;
    parser.unconsume?.();
  }
  // The parser stops the handle behind the stream's back, so `resume()` would not start it.
  if (!wrapsBunSocket(socket)) startHandle(socket);
}
