import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Timer } from "../../../core/base/clock.ts";
import { systemError } from "../../../core/peer/close_info.ts";
import { withoutStack } from "../../../core/peer/hangup_error.ts";
import { type SocketOwner, UPLOAD_KEPT } from "../../../core/watch/cut.ts";
import {
  clientResponseOn,
  isFetchPaused,
  isTlsAbovePaused,
  responseOn,
  revealTlsInput,
} from "../internals.ts";
import { shadow } from "../shadow.ts";

const ETIMEDOUT = -110;

/**
 * The error that the kernel would have given in the end, so that retry logic runs. A stack would show
 * only Hangup's timer, and making one can crash a Deno that is out of descriptors.
 */
function timedOut(): Error {
  const error = withoutStack(() => systemError("ETIMEDOUT", "read ETIMEDOUT"));
  return Object.assign(error, { errno: ETIMEDOUT, syscall: "read" });
}

export function hasBody(request: IncomingMessage): boolean {
  // Asked first, because Bun makes the headers only on demand.
  if (request.method === "GET" || request.method === "HEAD") return false;
  const { headers } = request;
  return Number(headers["content-length"]) > 0 || headers["transfer-encoding"] !== undefined;
}

/**
 * Tells a response's listeners of the close, and leaves the socket open with the upload in it. The
 * real `close` goes only to listeners that are added later, so each hears of it once. They are
 * called directly, because Bun's `emit` would also drop the upload.
 */
export function emitCloseEarly(res: ServerResponse): void {
  if (res.destroyed || res.writableEnded) return;
  // A pipe into the response would come apart at a `close`, and then never end it. It finds the
  // departure by itself, when it next writes.
  if (res.listenerCount("unpipe") > 0 || res.writableNeedDrain) return;
  const { req } = res;
  const expiry = new Timer(() => req.readableFlowing || res.writableEnded || req.socket.destroy());
  expiry.after(UPLOAD_KEPT);
  req.socket.once("close", () => expiry.cancel());
  for (const listener of res.rawListeners("close") as (() => void)[]) {
    listener.call(res.off("close", listener));
  }
}

/** A node:net or node:tls socket, with the HTTP message that it may be carrying. */
export class NodeSocketOwner implements SocketOwner {
  readonly #socket: Socket;
  /** Whether the reader's last `read(n)` asked for more than there is. */
  #starved = false;

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  hasUnread(inKernel: number): boolean {
    const socket = this.#socket;
    // A server discards the rest of a request that it has answered.
    if (socket.destroyed || responseOn(socket)?.writableEnded) return false;
    const message = this.#incoming();
    if (inKernel > 0 || (message?.readableLength && !message.destroyed)) return true;
    // An empty response has its end still to be read.
    if (clientResponseOn(socket)?.complete && !message!.readableEnded) return !message!.destroyed;
    return socket.readableLength > 0
      ? !this.#starved
      : isFetchPaused(socket) || revealTlsInput(socket) || isTlsAbovePaused(socket);
  }

  errorDelayed(atEnd: () => void): void {
    const socket = this.#socket;
    const res = responseOn(socket);
    if (this.#incoming() === undefined) socket.once("end", () => socket.destroyed || atEnd());
    if (res !== undefined) emitCloseEarly(res);
    else this.#noticeStarving();
  }

  fail(): void {
    const error = timedOut();
    this.failMessage(error);
    this.#socket.destroy(error);
  }

  /** At a socket's error, node:http would end a response that has no length, and Bun an upload. */
  failMessage(error: Error): void {
    const message = this.#incoming();
    if (message?.complete === false) message.destroy(error);
  }

  #incoming(): IncomingMessage | undefined {
    return responseOn(this.#socket)?.req ?? clientResponseOn(this.#socket);
  }

  /**
   * A reader of frames leaves half of one in the buffer, and would wait for the rest for ever. Only
   * its next `read(n)` shows that, which a spare `readable` event brings about.
   */
  #noticeStarving(): void {
    const socket = this.#socket;
    if (socket.listenerCount("readable") === 0) return;
    const { read } = socket;
    shadow(socket, "read", (size?: number) => {
      const chunk: unknown = read.call(socket, size);
      if (size !== 0) this.#starved = chunk === null;
      return chunk;
    });
    if (socket.readableLength > 0) socket.emit("readable");
  }
}
