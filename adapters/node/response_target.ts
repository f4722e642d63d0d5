import type { IncomingMessage, ServerResponse } from "node:http";
import { isObject } from "../../core/base/arguments.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import { fixedLength } from "../../core/watch/response_body.ts";
import type { WriteProbeSettings } from "../../core/peer/settings.ts";
import type { Progress, TargetEvents, WatchTarget } from "../../core/watch/target.ts";
import { Http2Target, isHttp2Response } from "./http2_target.ts";
import { isFlushed } from "./internals.ts";
import { headOf, rawHead, ResponseProber } from "./response_probe.ts";
import { SocketTarget } from "./socket_target.ts";

export function isNodeResponse(value: unknown): value is ServerResponse {
  return isObject(value) && typeof value.writeHead === "function" && isObject(value.req);
}

export function responseTarget(res: ServerResponse): WatchTarget {
  return isHttp2Response(res) ? new Http2Target(res) : new ResponseTarget(res);
}

/**
 * A node:http response. It goes by the socket and by `finish`: `req` closes once its body is read,
 * an aborted one gets a made-up ECONNRESET, and a pipelined `res` is never told of a close.
 */
class ResponseTarget extends SocketTarget {
  readonly #res: ServerResponse;
  /** At least as much as the socket had carried before this response's head, if that is known. */
  #offset: number | undefined;
  /** The system took the last byte as the response was ended. */
  #flushed = false;
  /** The socket was closing before the watch, and the server's part in that may be an answer. */
  readonly #late: boolean;
  #prober: ResponseProber | undefined;

  constructor(res: ServerResponse) {
    super(res.req.socket);
    this.#res = res;
    this.#late = this.socket.writableEnded || this.socket.destroyed;
    this.#offset = offsetOf(res);
  }

  override get unreadBytes(): number {
    return this.#res.req.readableLength;
  }

  override get seesClose(): boolean {
    return this.#res.req.complete && this.socket.readableFlowing !== false;
  }

  override start(events: TargetEvents): void {
    if (this.#hasFinished()) return events.ended(COMPLETE);
    if (this.#res.writableEnded) this.#ended();
    this.#res.on("prefinish", this.#ended).on("finish", this.#finished);
    super.start(events);
  }

  override stop(info: CloseInfo | undefined): void {
    if (info !== COMPLETE) this.#res.off("prefinish", this.#ended).off("finish", this.#finished);
    this.#prober?.stop();
    super.stop(info);
  }

  override look(error: unknown = this.socket.errored): void {
    // `server.close()` destroys the socket of a response that has been ended, before its `finish`.
    if (this.#flushed) return this.events.ended(COMPLETE);
    // `res.destroy(error)` hands the socket an error that may well be an upstream's ECONNRESET.
    // Deno gives its made-up one to the socket too, but only after the FIN.
    const res = this.#res;
    const own = error && !this.socket.readableEnded &&
      (error === res.errored || error === res.req.errored || (res.destroyed && !this.#late));
    if (own) this.events.ended(closeInfo("local", "caller", error));
    else super.look(error);
  }

  progress(): Progress {
    const res = this.#res;
    if (res.writableEnded) return this.#flushed ? "sent" : "flushing";
    if (this.#isAllWritten()) {
      return res.writableLength > 0 || this.socket.errored ? "flushing" : "sent";
    }
    return this.socket.writableEnded && !this.#late ? "cut" : "open";
  }

  override prober(settings: WriteProbeSettings): () => void {
    const res = this.#res;
    const unwritten = !isHeadOut(res) || this.socket.bytesWritten <= rawHead(res).length;
    const prober = this.#prober = new ResponseProber(res, unwritten);
    return () => {
      // A pipelined response would only queue what it wrote.
      if (!res.socket || !prober.send(settings)) this.peek();
      this.monitoringStarted();
    };
  }

  /** Interim responses, such as `102 Processing`, come before the head and are no part of the body. */
  monitoringStarted(): void {
    if (!isHeadOut(this.#res)) this.#offset = offsetOf(this.#res);
  }

  /** A response that has been ended goes on flushing, since a client that sent FIN may still read. */
  destroy({ reason }: CloseInfo): void {
    if (!this.#res.writableEnded || reason === "timeout") this.socket.destroy();
  }

  /** The client owes nothing once its request has arrived. */
  protected override reading(): boolean {
    const { req } = this.#res;
    return !req.complete && (req.readableFlowing === true || req.readableLength === 0);
  }

  /** A response that has finished has given up its socket, which may have closed since. */
  #hasFinished(): boolean {
    const res = this.#res;
    return res.writableEnded && res.writableFinished &&
      Reflect.get(this.socket, "_httpMessage") !== res;
  }

  /** A client that has all the bytes it was promised leaves without waiting for `end()`. */
  #isAllWritten(): boolean {
    const res = this.#res;
    if (!isHeadOut(res) || this.#offset === undefined) return false;
    const length = rawHead(res).length + (fixedLength(headOf(res)) ?? Infinity);
    return this.socket.bytesWritten - this.#offset >= length;
  }

  readonly #ended = (): void => {
    const res = this.#res;
    // Bun queues output for the response, and not for its socket.
    const queued = res.writableLength > this.socket.writableLength;
    this.#flushed = res.socket === this.socket && !queued && isFlushed(this.socket);
  };

  /** `finish` also fires when the last write has failed. */
  readonly #finished = (): void => {
    if (this.socket.destroyed || this.socket.errored) this.look();
    else this.events.ended(COMPLETE);
  };
}

/** Whether the head has been given to the socket. `headersSent` says only that it is fixed. */
function isHeadOut(res: ServerResponse): boolean {
  return res.headersSent && Reflect.get(res, "_headerSent") !== false;
}

/** Nothing counts a response's own bytes, so once its head is out this is exact only for the first. */
function offsetOf(res: ServerResponse): number | undefined {
  if (!res.socket) return undefined;
  const { bytesWritten } = res.socket;
  if (!isHeadOut(res)) return bytesWritten;
  const first = isFirstRequest(res.req) && !res.req.headers.expect;
  return first ? 0 : bytesWritten - rawHead(res).length;
}

/** Whether the socket has read too little to have carried another request before this one. */
function isFirstRequest(req: IncomingMessage): boolean {
  const head = [`${req.method} ${req.url} HTTP/1.1`, ...req.rawHeaders, "", ""].join("\r\n");
  const body = req.complete ? Number(req.headers["content-length"] ?? 0) : 0;
  return req.socket.bytesRead < head.length + body + "GET / HTTP/1.0".length;
}
