import { hasMethods, isObject, requireBytes } from "../../core/base/arguments.ts";
import { type CloseInfo, closeInfo, explain } from "../../core/peer/close_info.ts";
import { HangupError } from "../../core/peer/hangup_error.ts";
import { ignore } from "../../core/base/promises.ts";
import type { Transport, TransportEvents } from "../../core/connection/transport.ts";

export interface StreamPair {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Uint8Array>;
}

export function isStreamPair(value: unknown): value is StreamPair {
  return isObject(value) && hasMethods(value.readable, "getReader") &&
    hasMethods(value.writable, "getWriter");
}

/** A pair of web streams. Closing stands for FIN, and an error for RST. */
export class StreamPairTransport implements Transport {
  readonly localAddress = undefined;
  readonly remoteAddress = undefined;
  readonly finSent = undefined;
  readonly resetsByKernel = false;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  #events!: TransportEvents;
  #paused = false;
  #reading = false;
  #over = false;

  constructor({ readable, writable }: StreamPair) {
    this.#reader = readable.getReader();
    this.#writer = writable.getWriter();
  }

  start(events: TransportEvents): void {
    this.#events = events;
    // These reject while nothing is being read or written, too.
    this.#reader.closed.catch((error) => this.#readFailed(error));
    this.#writer.closed.catch((error) => this.#writeFailed(error));
    this.resume();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    if (!this.#reading) this.#read().catch((error) => this.#readFailed(error));
  }

  write(data: Uint8Array): boolean {
    // A copy, because a stream may keep a chunk after its write has resolved.
    return this.#report(this.#writer.write(new Uint8Array(data)));
  }

  shutdown(): boolean {
    return this.#report(this.#writer.close());
  }

  socketName(): undefined {
    return undefined;
  }

  release(cut: CloseInfo | undefined): void {
    this.#over = true;
    const reason = cut && new HangupError(cut);
    this.#writer.abort(reason).catch(ignore);
    this.#reader.cancel(reason).catch(ignore);
  }

  async #read(): Promise<void> {
    this.#reading = true;
    while (!this.#paused && !this.#over) {
      const { done, value } = await this.#reader.read();
      if (done) return this.#events.inputEnded();
      const chunk = requireBytes("read", "chunk", value);
      if (chunk.length > 0) this.#events.received(chunk);
    }
    this.#reading = false;
  }

  #readFailed(error: unknown): void {
    this.#events.inputEnded(explainStreamError(error, "read"));
  }

  #report(step: Promise<void>): false {
    step.then(() => this.#events.written(), (error) => this.#writeFailed(error));
    return false;
  }

  #writeFailed(error: unknown): void {
    this.#events.writeFailed(explainStreamError(error, "write"));
  }
}

function explainStreamError(error: unknown, detectedBy: "read" | "write"): CloseInfo {
  // A plain cancel or abort, or the one that a Connection at the other end makes.
  const aborted = error === undefined || (error instanceof Error && error.name === "AbortError");
  if (!aborted) return explain(error, detectedBy);
  const timedOut = error instanceof HangupError && error.info.reason === "timeout";
  return closeInfo(timedOut ? "timeout" : "reset", detectedBy, error);
}
