import type { IncomingMessage, ServerResponse } from "node:http";
import { isObject } from "../../../core/base/arguments.ts";
import { Backoff } from "../../../core/base/backoff.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../../core/peer/close_info.ts";
import type { WriteProbeSettings } from "../../../core/peer/settings.ts";
import { type Progress, progressOf } from "../../../core/watch/progress.ts";
import { fixedLength } from "../../../core/request/response_body.ts";
import type {
  PipedSources,
  Prober,
  ResponseTarget,
  TargetEvents,
  Traffic,
} from "../../../core/watch/target.ts";
import { Http2Target, isHttp2Response } from "./http2_target.ts";
import {
  hasReadFin,
  hidesTlsErrors,
  isFlushed,
  isHeadOut,
  keepsHeads,
  rawHead,
  responseOn,
} from "../internals.ts";
import { type CloseExplainer, ObservedSocket } from "../net/observed_socket.ts";
import { ON_BUN } from "../builtins.ts";
import { backlogOf, isEncrypted } from "../net/socket_state.ts";
import { headOf, noteGivenHeaders, ResponseProber } from "./response_probe.ts";

import { lookBetweenWrites, mayFailAfterLastByte } from "./last_write.ts";
import { WriteBacklog } from "./write_backlog.ts";
import type { Backlog } from "../../../core/detect/send_timeout.ts";
import type { KernelSocket } from "../../../core/detect/kernel.ts";
import { NodePipedSources } from "./piped_sources.ts";

export function isNodeResponse(value: unknown): value is ServerResponse {
  return isObject(value) && typeof value.writeHead === "function" && isObject(value.req);
}

export function responseTarget(res: ServerResponse): ResponseTarget {
  return isHttp2Response(res) ? new Http2Target(res) : new Http1Target(res);
}

/**
 * A node:http response. It goes by the socket and by `finish`: `req` closes once its body is read,
 * an aborted one gets a made-up ECONNRESET, and a pipelined `res` is never told of a close.
 */
class Http1Target implements ResponseTarget, CloseExplainer {
  readonly kind = "response";
  readonly socket: ObservedSocket;
  readonly #res: ServerResponse;
  #events!: TargetEvents;
  /** At least as much as the socket had carried before this response's head, if that is known. */
  #offset: number | undefined;
  /** The system has taken the last byte of a response that has been ended. */
  #flushed = false;
  /** The socket was closing before the watch, and the server's part in that may be an answer. */
  readonly #late: boolean;
  /** A failure empties the socket's queue, so what that held is noted at the first sight of one. */
  #flushedAtFailure: boolean | undefined;
  #unshadow: (() => void) | undefined;
  #stopLooking: (() => void) | undefined;
  #unconfirmed: Backoff | undefined;
  #backlog: WriteBacklog | undefined;
  #prober: ResponseProber | undefined;

  constructor(res: ServerResponse) {
    const raw = res.req.socket;
    this.socket = new ObservedSocket(raw, this);
    this.#res = res;
    this.#late = raw.writableEnded || raw.destroyed;
    this.#offset = offsetOf(res);
  }

  get unreadBytes(): number {
    return this.#res.req.readableLength;
  }

  get seesClose(): boolean {
    return this.#res.req.complete && this.socket.raw.readableFlowing !== false;
  }

  start(events: TargetEvents): void {
    const res = this.#res;
    this.#events = events;
    if (res.writableEnded) {
      // A response that has finished has given up its socket, which may have closed since.
      const finished = res.writableFinished && responseOn(this.socket.raw) !== res;
      if (finished) return events.ended(COMPLETE);
      this.#ended();
    }
    if (ON_BUN) this.#backlog = new WriteBacklog(res);
    // On Bun, `getHeader` knows of them all.
    else if (!keepsHeads(res)) this.#unshadow = noteGivenHeaders(res);
    // Ahead of the server's own listener, which may destroy the socket.
    res.on("prefinish", this.#ended).prependListener("finish", this.#finished);
    this.socket.start(events);
  }

  stop(info: CloseInfo | undefined): void {
    if (info !== COMPLETE) this.#res.off("prefinish", this.#ended).off("finish", this.#finished);
    this.#prober?.stop();
    this.#unshadow?.();
    this.#stopLooking?.();
    this.#backlog?.stop();
    this.#unconfirmed?.cancel();
    this.socket.stop(info);
  }

  explainClose(error: unknown): CloseInfo | undefined {
    // `server.close()` destroys the socket of a response that has been ended, before its `finish`.
    if (this.#flushed) return COMPLETE;
    // `res.destroy(error)` hands the socket an error that may well be an upstream's ECONNRESET.
    // Deno gives its made-up one to the socket too, but only after the FIN.
    const res = this.#res;
    if (error || this.socket.raw.destroyed) {
      this.#flushedAtFailure ??= this.#isDrained() && !res.writableNeedDrain;
    }
    const own = error && !this.socket.raw.readableEnded &&
      (error === res.errored || error === res.req.errored || (res.destroyed && !this.#late));
    return own ? closeInfo("local", "caller", error) : undefined;
  }

  progress(): Progress {
    const res = this.#res;
    const { raw } = this.socket;
    if (res.writableEnded) {
      // Bun empties the queue of a socket that has failed a turn before it destroys that.
      const flushed = this.#flushed || (!ON_BUN && !raw.destroyed && this.#isFlushed());
      return progressOf({ ended: true, flushed });
    }
    const counted = isHeadOut(res) && this.#offset !== undefined;
    return progressOf({
      ended: false,
      flushed: counted && (this.#flushedAtFailure ?? this.#isDrained()),
      promisedBytes: counted ? fixedLength(headOf(res)) : undefined,
      writtenBytes: raw.bytesWritten - this.#offset! - rawHead(res).length,
      closedByServer: raw.writableEnded && !this.#late,
    });
  }

  traffic(): Traffic {
    const { req } = this.#res;
    const { bytesRead, bytesWritten } = this.socket.raw;
    // The client owes nothing once its request has arrived.
    const reading = !req.complete && (req.readableFlowing === true || req.readableLength === 0);
    return { read: bytesRead, written: bytesWritten, reading };
  }

  prober(settings: WriteProbeSettings): Prober {
    const res = this.#res;
    const unwritten = !isHeadOut(res) || this.socket.raw.bytesWritten <= rawHead(res).length;
    const prober = this.#prober = new ResponseProber(res, unwritten);
    return () => {
      const wait = prober.dueIn(settings);
      if (wait > 0) return wait;
      // A pipelined response would only queue what it wrote.
      if (!res.socket || !prober.send(settings)) this.socket.peek();
      return void this.monitoringStarted();
    };
  }

  /** Interim responses, such as `102 Processing`, come before the head and are no part of the body. */
  monitoringStarted(): void {
    if (!isHeadOut(this.#res)) this.#offset = offsetOf(this.#res);
  }

  /** After a timeout, a plain close would leave the output to the kernel, and end it with a FIN. */
  destroy(socket: KernelSocket | undefined, { reason }: CloseInfo): void {
    const { raw } = this.socket;
    if (reason === "timeout" && socket !== undefined) socket.reset(true);
    else if (reason === "timeout" && !isEncrypted(raw) && raw.localPort && raw.writable) {
      raw.resetAndDestroy();
    }
    raw.destroy();
  }

  /** A pipelined response has to wait its turn. Bun queues for the response, and not its socket. */
  backlog(): Backlog {
    const res = this.#res;
    if (!res.socket || !res.headersSent) return { bytes: 0, passed: 0, ownsSocket: false };
    const bytes = res.writableLength;
    const passed = ON_BUN ? res.socket.bytesWritten - bytes : backlogOf(res.socket).passed;
    return { bytes, passed, ownsSocket: true };
  }

  sources(): PipedSources {
    return new NodePipedSources(this.#res);
  }

  /** Whether the system has all that has been written. It still has after a read has failed. */
  #isFlushed(): boolean {
    const res = this.#res;
    const { raw } = this.socket;
    // Bun queues output for the response, and not for its socket.
    const queued = res.writableLength > raw.writableLength;
    // Bun 1.4 destroys a socket before it tells of the client's FIN.
    const closedAtFin = ON_BUN && raw.destroyed && !raw.errored && hasReadFin(raw);
    return res.socket === raw && !queued && (closedAtFin || isFlushed(raw));
  }

  /** On Bun, a queue that a failure has emptied looks flushed, but no `drain` has come. */
  #isDrained(): boolean {
    return this.#isFlushed() && !this.#backlog?.waiting;
  }

  readonly #ended = (): void => {
    const { raw } = this.socket;
    this.#flushed = !raw.destroyed && this.#isFlushed();
    if (!this.#flushed && mayFailAfterLastByte(raw)) {
      this.#stopLooking ??= lookBetweenWrites(raw, () => {
        this.#flushed ||= !raw.destroyed && this.#isFlushed();
      });
    }
    // Deno's TLS now and then confirms no write, and then never emits `finish`.
    if (!hidesTlsErrors(raw) || this.#unconfirmed !== undefined) return;
    this.#unconfirmed = new Backoff(() => {
      if (this.progress() === "sent") this.#events.ended(COMPLETE);
      else this.#unconfirmed!.again();
    }).again();
  };

  /** `finish` also fires when the last write has failed. Bun may not even fail the socket. */
  readonly #finished = (): void => {
    if (this.socket.raw.destroyed || this.socket.raw.errored) this.socket.look();
    else if (ON_BUN) this.#events.finished();
    else this.#events.ended(COMPLETE);
  };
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
  const { bytesRead } = req.socket;
  return bytesRead > 0 && bytesRead < head.length + body + "GET / HTTP/1.0".length;
}
