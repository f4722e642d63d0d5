import type { ServerResponse } from "node:http";
import type { Http2ServerResponse } from "node:http2";
import type { Socket } from "node:net";
import { hasMethods } from "../../../core/base/arguments.ts";
import { type CloseInfo, closeInfo, codeOf, COMPLETE } from "../../../core/peer/close_info.ts";
import { fixedLength } from "../../../core/request/response_body.ts";
import type { WriteProbeSettings } from "../../../core/peer/settings.ts";
import { type Progress, progressOf } from "../../../core/watch/progress.ts";
import type {
  PipedSources,
  Prober,
  ResponseTarget,
  TargetEvents,
  Traffic,
} from "../../../core/watch/target.ts";
import { builtin } from "../builtins.ts";
import { withoutProxy } from "../net/socket_state.ts";
import { headOf, ResponseProber } from "./response_probe.ts";
import { ObservedSocket } from "../net/observed_socket.ts";
import { shadow } from "../shadow.ts";
import { ignore } from "../../../core/base/promises.ts";
import type { Backlog } from "../../../core/detect/send_timeout.ts";
import { NodePipedSources } from "./piped_sources.ts";
import { writeProgressOf } from "../internals.ts";

/** The codes with which a stream is destroyed when the peer has reset it, or its session. */
const PEER_CODE = /^ERR_HTTP2_(STREAM|SESSION)_ERROR$/;

/** A stream's high-water mark, and one chunk of a file or a socket on top of that. */
const LARGEST_PIPED = 128 * 1024;

/** Pings and settings are too small to pass for data. */
const FRAME = 4096;

/** One frame, and a quarter of the window that a stream starts with. */
const SHORT_WRITE = 16 * 1024;

export function isHttp2Response(value: object): value is Http2ServerResponse {
  return "stream" in value && hasMethods(value.stream, "respond");
}

/**
 * A response of node:http2's compatibility API. It goes by its stream and its session's socket:
 * the response itself emits `finish` for a cancelled stream too.
 */
export class Http2Target implements ResponseTarget {
  readonly kind = "response";
  readonly socket: ObservedSocket;
  /** A session reads its socket all the time, since flow control is for each stream. */
  readonly seesClose = true;
  #events!: TargetEvents;
  readonly #res: Http2ServerResponse;
  #responding = false;
  #promisedBytes: number | undefined;
  #sentBytes = 0;
  #drains: number | undefined;
  #undo: (() => void)[] = [];

  constructor(res: Http2ServerResponse) {
    // A stream that has closed has no session, and a socket that never connects stands in.
    const socket = withoutProxy(res.stream.session?.socket) as Socket | undefined;
    this.socket = new ObservedSocket(socket ?? new (builtin("node:net").Socket)());
    this.#res = res;
  }

  get unreadBytes(): number {
    return this.#res.req.readableLength + this.#res.stream.readableLength;
  }

  start(events: TargetEvents): void {
    const { stream } = this.#res;
    this.#events = events;
    if (stream.closed || stream.destroyed) return this.#closed("gone");
    this.#listen("aborted", () => this.#closed("reset"));
    this.#listen("close", () => this.#closed("reset"));
    this.#listen("finish", () => {
      // The stream of a HEAD request is ended before the handler sees it.
      if (!stream.closed && !stream.destroyed && this.#isAnswered()) events.ended(COMPLETE);
    });
    // Nothing afterwards tells a stream that the server cancelled from one that the client did.
    this.#intercept("close");
    this.#intercept("destroy");
    this.#noteResponding();
    this.socket.start(events);
  }

  stop(info: CloseInfo | undefined): void {
    for (const undo of this.#undo.splice(0)) undo();
    this.socket.stop(info);
  }

  progress(): Progress {
    const { stream, req } = this.#res;
    if (this.#sentBytes >= (this.#promisedBytes ?? Infinity)) return "sent";
    const flushed = (stream.writableFinished || req.method === "HEAD") && !stream.rstCode;
    return progressOf({ ended: this.#isAnswered(), flushed });
  }

  /** The counts are of the whole session, so they would not show that this stream is idle. */
  traffic(): Traffic {
    return { read: 0, written: 0, reading: false };
  }

  prober(settings: WriteProbeSettings): Prober {
    const prober = new ResponseProber(
      this.#res as unknown as ServerResponse,
      !this.#res.headersSent,
    );
    this.#undo.push(() => prober.stop());
    return () => prober.dueIn(settings) || void prober.send(settings);
  }

  monitoringStarted(): void {}

  /**
   * A stream shows no progress within one write. So while it has more queued than a pipe would give
   * it, whatever the session sends counts as its own.
   */
  backlog(): Backlog {
    const { stream } = this.#res;
    if (this.#drains === undefined) this.#listen("drain", () => this.#drains!++);
    this.#drains ??= 0;
    const bytes = stream.writableLength;
    const { raw } = this.socket;
    const sent = writeProgressOf(raw) === undefined ? NaN : Math.floor(raw.bytesWritten / FRAME);
    const session = bytes > LARGEST_PIPED ? sent : 0;
    return { bytes, passed: this.#drains + session, ownsSocket: false };
  }

  sources(): PipedSources {
    return new NodePipedSources(this.#res);
  }

  /** Only this stream: the socket carries others. Without a code, a cut would look like an end. */
  destroy(): void {
    const { stream } = this.#res;
    stream.on("error", ignore).destroy(new Error("The client has left"));
  }

  #isAnswered(): boolean {
    const { stream } = this.#res;
    return stream.headersSent && stream.writableEnded && !stream.aborted;
  }

  #closed(otherwise: "reset" | "gone"): void {
    if (this.#responding || this.progress() === "sent") return this.#events.ended(COMPLETE);
    if (otherwise === "reset") this.socket.look();
    this.#events.peerLost(closeInfo(otherwise, "runtime"));
  }

  #listen(event: string, listener: () => void): void {
    const stream = this.#res.stream.prependListener(event, listener);
    this.#undo.push(() => stream.off(event, listener));
  }

  /** Bun 1.4 aborts and destroys a stream from inside a `respond()` that also ends it. */
  #noteResponding(): void {
    const { stream } = this.#res;
    const { respond } = stream;
    this.#undo.push(shadow(stream, "respond", (...rest: Parameters<typeof respond>) => {
      this.#responding = true;
      try {
        respond.apply(stream, rest);
      } finally {
        this.#responding = false;
      }
      if (this.#undo.length > 0) this.#countBody();
    }));
  }

  /** A client that has all the bytes it was promised need not wait for the stream's end. */
  #countBody(): void {
    const { stream } = this.#res;
    this.#promisedBytes = fixedLength(headOf(this.#res as unknown as ServerResponse));
    if (this.#promisedBytes === 0) return this.#events.ended(COMPLETE);
    if (this.#promisedBytes === undefined) return;
    const write = stream.write as (...rest: unknown[]) => boolean;
    this.#undo.push(shadow(stream, "write", (chunk: string, ...rest: unknown[]) => {
      const encoding = typeof rest[0] === "string" ? rest[0] as "utf8" : undefined;
      const callback = rest.find((it) => typeof it === "function") as
        | ((error?: unknown) => void)
        | undefined;
      const size = builtin("node:buffer").Buffer.byteLength(chunk, encoding);
      const isOpen = (): boolean => !stream.closed && !stream.destroyed;
      // A client can have read a short write, and reset the stream, before that is confirmed.
      const short = isOpen() && stream.writableLength + size <= SHORT_WRITE;
      if (short) this.#sentBytes += size;
      // Closing the stream also calls back, with no error.
      const confirm = (error?: unknown): void => {
        if (!short && !error && isOpen()) this.#sentBytes += size;
        callback?.(error);
      };
      return write.call(stream, chunk, encoding, confirm);
    }));
  }

  #intercept(name: "close" | "destroy"): void {
    const { stream } = this.#res;
    const method = stream[name] as (...rest: unknown[]) => unknown;
    this.#undo.push(shadow(stream, name, (...rest: unknown[]) => {
      const cause = name === "destroy" ? rest[0] ?? undefined : undefined;
      const byPeer = stream.closed || PEER_CODE.test(codeOf(cause) ?? "");
      if (byPeer || this.progress() === "sent") this.#closed("reset");
      else {
        this.socket.look();
        this.#events.ended(closeInfo("local", "caller", cause));
      }
      return method.apply(stream, rest);
    }));
  }
}
