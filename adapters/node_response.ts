import type { ServerResponse } from "node:http";
import { isObject } from "../core/arguments.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../core/close_info.ts";
import { fixedLength } from "../core/response_body.ts";
import type { WriteProbeSettings } from "../core/settings.ts";
import type { Progress, SubjectEvents } from "../core/subject.ts";
import { headOf, rawHead, ResponseProber } from "./node_response_probe.ts";
import { SocketSubject } from "./node_watch.ts";

export function isNodeResponse(value: unknown): value is ServerResponse {
  return isObject(value) && typeof value.writeHead === "function" && isObject(value.req);
}

/**
 * A node:http response. It goes by the socket and by `finish`: `req` closes once its body is read,
 * an aborted one gets a made-up ECONNRESET, and a pipelined `res` is never told of a close.
 */
export class ResponseSubject extends SocketSubject {
  readonly #res: ServerResponse;
  /** How much the socket had carried before this response, if that is known. */
  readonly #offset: number | undefined;
  /** The socket was closing before the watch, and the server's part in that may be an answer. */
  readonly #late: boolean;
  #prober: ResponseProber | undefined;

  constructor(res: ServerResponse) {
    super(res.req.socket);
    this.#res = res;
    this.#late = this.socket.writableEnded || this.socket.destroyed;
    this.#offset = res.socket ? res.socket.bytesWritten : undefined;
  }

  override get unreadBytes(): number {
    return this.#res.req.readableLength;
  }

  override get attentive(): boolean {
    return this.#res.req.complete && this.socket.readableFlowing !== false;
  }

  override start(events: SubjectEvents): void {
    if (this.#hasFinished()) return events.ended(COMPLETE);
    this.#res.on("finish", this.#finished);
    super.start(events);
  }

  override stop(info: CloseInfo | undefined): void {
    if (info !== COMPLETE) this.#res.off("finish", this.#finished);
    this.#prober?.stop();
    super.stop(info);
  }

  override look(error: unknown = this.socket.errored): void {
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
    if (res.writableEnded) return "flushing";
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
    };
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
