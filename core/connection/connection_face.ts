import { OptionReader, requireBytes } from "../base/arguments.ts";
import { INSPECT, shownAs } from "../base/inspect.ts";
import type { Ends } from "../peer/messages.ts";
import { Outcome } from "../peer/outcome.ts";
import type { Address, TcpInfo } from "../peer/peer.ts";
import type { Connection } from "./connection.ts";
import { asChunk, type Form } from "./inbox.ts";
import { toIterator, toReadable, toWritable } from "./streams.ts";

const READ_OPTIONS = ["signal"];

/** What the application sees of a connection: its arguments are checked, and its other shapes made. */
export abstract class ConnectionFace extends Outcome implements Connection {
  #readable: ReadableStream<Uint8Array> | undefined;
  #writable: WritableStream<Uint8Array> | undefined;

  abstract readonly localAddress: Address | undefined;
  abstract readonly remoteAddress: Address | undefined;
  abstract readonly queuedBytes: number;
  abstract closeWrite(): Promise<void>;
  abstract close(): Promise<{ clean: boolean }>;
  abstract abort(cause?: unknown): void;
  abstract probe(): Promise<"open" | "closed" | "unknown">;
  abstract tcpInfo(): TcpInfo | undefined;
  protected abstract readonly state: "open" | "closing" | "closed";
  protected abstract take<T>(form: Form<T>, signal: AbortSignal | undefined): Promise<T>;
  protected abstract send(bytes: Uint8Array): Promise<void>;

  get readable(): ReadableStream<Uint8Array> {
    return this.#readable ??= toReadable(this);
  }

  get writable(): WritableStream<Uint8Array> {
    return this.#writable ??= toWritable(this);
  }

  read(options?: { signal?: AbortSignal | undefined }): Promise<Uint8Array | null> {
    if (options === undefined) return this.take(asChunk, undefined);
    try {
      return this.take(asChunk, new OptionReader("read", options).uses(READ_OPTIONS).signal());
    } catch (error) {
      return Promise.reject(error);
    }
  }

  write(data: Uint8Array | string): Promise<void> {
    let bytes: Uint8Array;
    try {
      bytes = requireBytes("write", "data", data);
    } catch (error) {
      return Promise.reject(error);
    }
    return this.send(bytes);
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return toIterator((form) => this.take(form, undefined));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  [INSPECT](): object {
    const { state, queuedBytes, closeInfo } = this;
    return shownAs("Connection", { state, ...this.ends(), queuedBytes, closeInfo });
  }

  reportedKind(): "connection" {
    return "connection";
  }

  ends(): Ends {
    return { localAddress: this.localAddress, remoteAddress: this.remoteAddress };
  }
}
