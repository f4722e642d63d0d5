import type { Socket } from "node:net";
import { type CloseInfo, closeInfo } from "../../core/peer/close_info.ts";
import type { SocketName } from "../../core/detect/kernel.ts";
import type { KeepAliveControl } from "../../core/detect/portable_keep_alive.ts";
import type { WriteProbeSettings } from "../../core/peer/settings.ts";
import type { TargetEvents, Traffic, WatchTarget } from "../../core/watch/target.ts";
import {
  explainSocketError,
  internals,
  isFalseEnd,
  isUnderTls,
  nameOf,
  resetSeen,
  wasReset,
} from "./internals.ts";
import { NodeKeepAlive } from "./keep_alive.ts";
import { SocketObserver } from "./socket_observer.ts";

/** A node:net or node:tls socket that other code owns. The HTTP targets build on it. */
export class SocketTarget implements WatchTarget {
  protected readonly socket: Socket;
  protected events!: TargetEvents;
  #observer: SocketObserver | undefined;
  /** Kept, because a socket that closes drops it. */
  #handle: object | null | undefined;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  get finSent(): boolean {
    return this.socket.writableEnded;
  }

  get unreadBytes(): number {
    return this.socket.readableLength;
  }

  get seesClose(): boolean {
    return this.socket.readableFlowing === true && !this.socket.readableEnded;
  }

  start(events: TargetEvents): void {
    this.events = events;
    this.#observer = SocketObserver.of(this.socket);
    this.#observer.add(this);
    const { socket } = this;
    this.#handle = internals(socket)._handle;
    // Under TLS a reset can pass for an end, and a socket that has closed cannot be asked.
    if (socket.destroyed && socket.readableEnded && internals(socket).encrypted) {
      events.peerLost(closeInfo("gone", "runtime"));
    }
    this.look();
  }

  stop(info: CloseInfo | undefined): void {
    // After an ending the listeners stay, for the error that a disconnect may still raise.
    this.#observer?.remove(this, info === undefined);
  }

  /** Reports what the socket's state says. Its events only tell when to look. */
  look(error: unknown = this.socket.errored): void {
    const { socket, events } = this;
    // The stream knows of a FIN behind buffered data long before it emits `end`. But the end that
    // it finds after a write has taken the socket's error is a false one.
    const finished = error ? socket.readableEnded : internals(socket)._readableState?.ended;
    if (finished && isFalseEnd(socket)) events.peerLost(resetSeen("read"));
    else if (finished) events.peerFinished("read");
    if (!error && !socket.destroyed) return;
    // TLS reads the peer's close itself, and then destroys the plain socket under it.
    if (!error && isUnderTls(this.#handle)) return events.peerLost(closeInfo("gone", "runtime"));
    const info = error ? explainSocketError(error) : closeInfo("local", "caller");
    if (info.reason === "local") events.ended(info);
    else events.peerLost(info);
  }

  peek(): void {
    if (wasReset(this.socket)) this.events.peerLost(resetSeen("probe"));
    else this.look();
  }

  traffic(): Traffic {
    const { bytesRead, bytesWritten } = this.socket;
    return { read: bytesRead, written: bytesWritten, reading: this.reading() };
  }

  prober({ payload }: WriteProbeSettings): () => void {
    const { socket } = this;
    return () => {
      if (payload === undefined) this.peek();
      else if (socket.writable && socket.writableLength === 0) socket.write(payload);
    };
  }

  socketName(): SocketName | undefined {
    return nameOf(this.socket);
  }

  whenConnected(callback: () => void): boolean {
    return this.#observer?.whenConnected(this, callback) ?? false;
  }

  keepAliveControl(): KeepAliveControl {
    return new NodeKeepAlive(this.socket);
  }

  /** Whether a byte that the peer sent now would be taken. */
  protected reading(): boolean {
    const { socket } = this;
    if (socket.connecting || internals(socket)._readableState?.ended) return false;
    return socket.readableFlowing === true ||
      (internals(socket)._handle?.reading === true && socket.readableLength === 0);
  }
}
