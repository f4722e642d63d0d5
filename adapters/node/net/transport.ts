import type { Socket } from "node:net";
import { sleep } from "../../../core/base/clock.ts";
import {
  type CloseInfo,
  closeInfo,
  codeOf,
  type Detector,
  explain,
} from "../../../core/peer/close_info.ts";
import type { SocketName } from "../../../core/detect/kernel.ts";
import type { KeepAliveControl } from "../../../core/detect/portable_keep_alive.ts";
import type { Address } from "../../../core/peer/peer.ts";
import { ignore } from "../../../core/base/promises.ts";
import {
  type KnownEnds,
  NO_BYTES,
  type Transport,
  type TransportEvents,
} from "../../../core/connection/transport.ts";
import { builtin } from "../builtins.ts";
import {
  closesAtEnd,
  descriptorOf,
  hasQueuedRecords,
  keepOpenAtEnd,
  plainSocketOf,
  restartHandle,
  stopHandle,
  wrapsBunSocket,
} from "../internals.ts";
import {
  endOf,
  explainSocketError,
  isConnected,
  isEncrypted,
  nameOf,
  resetSeen,
  wasReset,
  whenConnected,
} from "./socket_state.ts";
import { NodeKeepAlive } from "./keep_alive.ts";

const SALVAGE_READS = 512;

/** A node:net or node:tls socket, on any runtime. */
export class NodeTransport implements Transport {
  localAddress: Address | undefined;
  remoteAddress: Address | undefined;
  readonly encrypted: boolean;
  readonly #socket: Socket;
  #events!: TransportEvents;
  #awaitingAnswer = false;
  #inputOver = false;
  #paused = false;
  #stopped = false;

  constructor(socket: Socket, known?: KnownEnds) {
    this.#socket = socket;
    this.encrypted = isEncrypted(socket);
    this.localAddress = known?.local ?? endOf(socket, "local");
    this.remoteAddress = known?.remote ?? endOf(socket, "remote");
    socket.allowHalfOpen = true;
    keepOpenAtEnd(socket);
    socket.on("error", ignore);
  }

  get finSent(): boolean {
    return this.#socket.writableEnded;
  }

  get unreadBytes(): number {
    return this.#socket.readableLength;
  }

  get resetsByKernel(): boolean {
    return this.encrypted || this.finSent;
  }

  get closesItself(): boolean {
    return closesAtEnd(this.#socket);
  }

  /** Bun does that to a socket that is reset after its input has ended. */
  get closesUnseen(): boolean {
    return this.#inputOver && wrapsBunSocket(this.#socket);
  }

  start(events: TransportEvents): void {
    const socket = this.#socket;
    this.#events = events;
    if (socket.destroyed) return this.#closed();
    whenConnected(socket, () => {
      this.localAddress ??= endOf(socket, "local");
      this.remoteAddress ??= endOf(socket, "remote");
    });
    socket.on("data", this.#deliver);
    socket.on("end", () => this.#ended());
    const closed = (): void => this.#closed();
    socket.on("error", closed).on("close", closed);
    if (socket.readableEnded) this.#ended();
    else socket.resume();
  }

  pause(): void {
    this.#paused = true;
    this.#socket.pause();
    // A paused stream goes on reading until its own buffer is full, past our limit.
    this.#stopped = stopHandle(this.#socket) || this.#stopped;
  }

  resume(): void {
    if (!this.#inputOver) restartHandle(this.#socket, this.#stopped);
    this.#paused = this.#stopped = false;
    this.#socket.resume();
  }

  write(data: Uint8Array): boolean {
    const socket = this.#socket;
    // A callback costs a tick even when the system takes the write on the spot, as it mostly does.
    // So one is attached afterwards if need be, to an empty write. TLS is never done on the spot.
    if (!this.encrypted) {
      socket.write(data);
      if (socket.writableLength === 0 && socket.writable) return true;
      data = NO_BYTES;
    }
    this.#awaitingAnswer = true;
    socket.write(data, this.#answered);
    return false;
  }

  shutdown(): boolean {
    if (this.#socket.writableFinished) return true;
    this.#awaitingAnswer = true;
    this.#socket.end(this.#answered);
    return false;
  }

  peek(): void {
    const socket = this.#socket;
    if (wasReset(socket)) return this.#events.writeFailed(resetSeen("probe"));
    if (isConnected(socket) !== undefined || !socket.writable || socket.writableLength > 0) return;
    socket.write(NO_BYTES, (error) => error && this.#writeFailed(error, "probe"));
  }

  socketName(): SocketName | undefined {
    return nameOf(this.#socket);
  }

  whenConnected(callback: () => void): boolean {
    return whenConnected(this.#socket, callback);
  }

  keepAliveControl(): KeepAliveControl {
    return new NodeKeepAlive(this.#socket);
  }

  release(cut: CloseInfo | undefined): void {
    this.#inputOver = true;
    if (cut === undefined || !this.#isTcp()) this.#socket.destroy();
    // A reset frees the TLS state on the spot, which crashes Node inside a TLS callback.
    else if (this.encrypted) sleep(0).then(() => this.#reset());
    else this.#reset();
  }

  #reset(): void {
    const socket = this.#socket;
    // libuv refuses to reset a socket while its FIN is being sent, and Node then leaks it.
    const resettable = !socket.connecting && socket.writableEnded === socket.writableFinished;
    if (resettable && !socket.destroyed) {
      try {
        plainSocketOf(socket).resetAndDestroy();
      } catch {
        // TLS over something that is not a TCP socket. Destroying it is all that can be done.
      }
    }
    socket.destroy();
  }

  #isTcp(): boolean {
    return this.localAddress !== undefined && "port" in this.localAddress;
  }

  /** Node's chunks are Buffers, which compare and slice unlike the other runtimes' arrays. */
  readonly #deliver = (chunk: Uint8Array): void => {
    this.#events.received(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length));
  };

  readonly #answered = (error?: Error | null): void => {
    if (error) return this.#writeFailed(error, "write");
    this.#awaitingAnswer = false;
    this.#events.written();
  };

  #writeFailed(error: Error, detectedBy: Detector): void {
    // A destroyed socket fails its writes with a stand-in, and tells the real cause by an event.
    if (this.#socket.destroyed) return this.#closed();
    // A Unix socket gives EPIPE after an orderly close as well, and a probe has lost nothing.
    if (detectedBy === "probe" && !this.#isTcp()) this.#events.peerFinished("probe");
    const failure = explain(error, detectedBy);
    this.#events.writeFailed(failure);
    if (this.#inputOver) return;
    // The socket is about to be destroyed, along with all that the kernel holds for it.
    this.#takeBuffered();
    this.#endInput(
      !this.encrypted && this.#readRest() === "end" ? undefined : failure,
    );
  }

  /**
   * When data and an RST arrive together, libuv delivers the data and then reports a clean end,
   * without the read that would have failed. So a socket that is no longer connected is read again.
   */
  #ended(): void {
    const socket = this.#socket;
    if (this.#inputOver) return;
    if (isConnected(socket) !== false) return this.#endInput(undefined);
    const rest = this.#readRest();
    const end = (reset: boolean): void => this.#endInput(reset ? resetSeen("read") : undefined);
    if (rest !== "end") return end(rest === "reset" || !socket.writableEnded);
    if (!this.encrypted || socket.writableEnded) return end(false);
    // TLS writes on its own too, and drops the error if that fails. Those bytes then stay queued.
    sleep(1).then(() => end(hasQueuedRecords(socket)));
  }

  #closed(): void {
    const { errored, readableEnded, writableFinished } = this.#socket;
    if (!errored && this.#inputOver && this.#awaitingAnswer && writableFinished) return;
    this.#takeBuffered();
    if (errored) return this.#events.inputEnded(explainSocketError(errored));
    if (readableEnded) this.#endInput(undefined);
    this.#events.inputEnded(closeInfo("local", "caller"));
  }

  #endInput(failure: CloseInfo | undefined): void {
    this.#inputOver = true;
    this.#events.inputEnded(failure);
  }

  #takeBuffered(): void {
    const socket = this.#socket.off("data", this.#deliver);
    for (let chunk; socket.readableLength > 0 && (chunk = socket.read());) this.#deliver(chunk);
  }

  /** Reads the descriptor of a socket that has no more to come, and says how that ended. */
  #readRest(): "end" | "reset" | "unknown" {
    const descriptor = descriptorOf(this.#socket);
    if (descriptor === undefined) return "unknown";
    try {
      for (let reads = 0, size = 64; reads < SALVAGE_READS; reads++, size = 64 * 1024) {
        const buffer = new Uint8Array(size);
        const length = builtin("node:fs").readSync(descriptor, buffer, 0, size, null);
        if (length === 0 || this.encrypted) return "end";
        this.#events.received(buffer.subarray(0, length));
        if (this.#paused) break;
      }
    } catch (error) {
      if (codeOf(error) === "ECONNRESET") return "reset";
    }
    return "unknown";
  }
}
