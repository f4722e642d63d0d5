import type { IncomingMessage } from "node:http";
import { isObject } from "../../../core/base/arguments.ts";
import { nextTurn } from "../../../core/base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../../core/peer/close_info.ts";
import { type BodyFacts, TAIL_BYTES } from "../../../core/watch/arrival.ts";
import type { DownloadTarget, TargetEvents, Traffic } from "../../../core/watch/target.ts";
import { builtin } from "../builtins.ts";
import { hasReadFin, startHandle } from "../internals.ts";
import { type CloseExplainer, ObservedSocket } from "../net/observed_socket.ts";
import { isEncrypted } from "../net/socket_state.ts";
import { shadow } from "../shadow.ts";

/**
 * A server's `req` is of the same class, but has no status. A client that decompresses, as got does,
 * hands out a stream that only imitates the response, and whose bytes are not those of the wire.
 */
export function clientResponseOf(value: unknown): IncomingMessage | undefined {
  if (!isObject(value) || typeof value.statusCode !== "number") return undefined;
  const { IncomingMessage } = builtin("node:http");
  const behind = (value.req as { res?: unknown } | undefined)?.res;
  return [value, behind].find((it) => it instanceof IncomingMessage);
}

/**
 * The response of an outgoing node:http or node:https request. Listening for data would start its
 * flow, so what arrives is counted as it is pushed.
 */
export class NodeDownload implements DownloadTarget, CloseExplainer {
  readonly kind = "download";
  readonly socket: ObservedSocket;
  readonly #res: IncomingMessage;
  readonly #undo: (() => void)[] = [];
  readonly #countedFromStart: boolean;
  #parsedBytes: number;
  #tail: Uint8Array[] = [];
  /** The `response` event comes from inside the parser. */
  #parsing = true;
  #readingOn = false;

  constructor(res: IncomingMessage) {
    // A response that is over has given its socket back, and one that never connects stands in.
    const socket = res.complete ? undefined : res.socket;
    this.socket = new ObservedSocket(socket ?? new (builtin("node:net").Socket)(), this);
    this.#res = res;
    // With an encoding, the buffer holds characters.
    this.#countedFromStart = !res.readableDidRead && !(res.readableEncoding && res.readableLength);
    this.#parsedBytes = res.readableEncoding ? 0 : res.readableLength;
  }

  get unreadBytes(): number {
    return this.#res.readableLength + this.socket.raw.readableLength;
  }

  get seesClose(): boolean {
    return this.socket.raw.readableFlowing === true;
  }

  start(events: TargetEvents): void {
    const res = this.#res;
    if (res.complete) return events.ended(COMPLETE);
    this.#onPush(res, (chunk) => {
      if (chunk !== null) this.#parsedBytes += chunk.length;
      else if (res.complete) events.ended(COMPLETE);
    });
    this.#onPush(this.socket.raw, (chunk) => chunk && this.#noteTail(chunk));
    const closed = (): void => {
      this.socket.look();
      events.ended(closeInfo("local", "caller", res.errored ?? undefined));
    };
    res.prependListener("close", closed);
    this.#undo.push(() => res.off("close", closed));
    nextTurn(() => this.#parsing = false);
    this.socket.start(events);
    if (res.destroyed) closed();
  }

  /** The socket may go back to its pool, and the request listens for its errors until then. */
  stop(): void {
    for (const undo of this.#undo.splice(0)) undo();
    this.#readingOn = false;
    this.socket.stop(undefined);
  }

  /** `res.destroy(error)` hands the socket an error that may well be another's ECONNRESET. */
  explainClose(error: unknown): CloseInfo | undefined {
    return error && error === this.#res.errored ? closeInfo("local", "caller", error) : undefined;
  }

  body(): BodyFacts {
    const { headers } = this.#res;
    const { raw } = this.socket;
    const length = headers["transfer-encoding"] ? undefined : headers["content-length"];
    const chunked = /chunked\s*$/i.test(headers["transfer-encoding"] ?? "");
    const open = hasReadFin(raw) ? "drained" : "open";
    return {
      framing: chunked ? "chunks" : length === undefined ? "close" : parseInt(length),
      input: raw.destroyed ? "destroyed" : this.#parsing ? "parsing" : open,
      parsedBytes: this.#parsedBytes,
      countedFromStart: this.#countedFromStart,
      bufferedBytes: raw.readableLength,
      tail: builtin("node:buffer").Buffer.concat(this.#tail).subarray(-TAIL_BYTES).toString(
        "latin1",
      ),
      encrypted: isEncrypted(raw),
    };
  }

  readToTheEnd(): void {
    this.#readingOn = true;
    startHandle(this.socket.raw);
  }

  traffic(): Traffic {
    const { bytesRead, bytesWritten } = this.socket.raw;
    return { read: bytesRead, written: bytesWritten, reading: this.seesClose };
  }

  /** The runtime then fails the response, as it would have on reading that far. */
  destroy(): void {
    this.socket.raw.destroy();
  }

  #onPush(
    stream: { push(chunk: unknown): boolean },
    note: (chunk: Uint8Array | null) => unknown,
  ): void {
    const push = stream.push as (...rest: unknown[]) => boolean;
    this.#undo.push(shadow(stream, "push", (chunk: Uint8Array | null, ...rest: unknown[]) => {
      if (this.#undo.length > 0) note(chunk);
      return push.call(stream, chunk, ...rest) || (this.#readingOn && stream === this.socket.raw);
    }));
  }

  #noteTail(chunk: Uint8Array): void {
    const before = chunk.length >= TAIL_BYTES ? [] : this.#tail.slice(-16);
    // A copy, since the reader may change the chunk.
    this.#tail = [...before, new Uint8Array(chunk.subarray(-TAIL_BYTES))];
  }
}
