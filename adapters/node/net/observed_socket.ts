import type { Socket } from "node:net";
import type { SocketName } from "../../../core/detect/kernel.ts";
import type { MonitoredSocket } from "../../../core/detect/peer_monitor.ts";
import type { KeepAliveControl } from "../../../core/detect/portable_keep_alive.ts";
import { type CloseInfo, closeInfo } from "../../../core/peer/close_info.ts";
import type { TargetEvents } from "../../../core/watch/target.ts";
import { handleOf, hasReadFin, isBunHandle, isUnderTls } from "../internals.ts";
import { NodeKeepAlive } from "./keep_alive.ts";
import { SocketObserver } from "./socket_observer.ts";
import {
  endOf,
  explainSocketError,
  isEncrypted,
  isFalseEnd,
  nameOf,
  resetSeen,
  wasReset,
} from "./socket_state.ts";

/** A response, which may know better than its socket why that has closed. */
export interface CloseExplainer {
  explainClose(error: unknown): CloseInfo | undefined;
}

/** One watch's view of a node:net or node:tls socket. Each node: target has one. */
export class ObservedSocket implements MonitoredSocket {
  readonly raw: Socket;
  readonly #explainer: CloseExplainer | undefined;
  #events!: TargetEvents;
  #observer: SocketObserver | undefined;
  #handle: object | undefined;

  constructor(raw: Socket, explainer?: CloseExplainer) {
    this.raw = raw;
    this.#explainer = explainer;
  }

  get finSent(): boolean {
    return this.raw.writableEnded;
  }

  start(events: TargetEvents): void {
    const { raw } = this;
    this.#events = events;
    this.#handle = handleOf(raw);
    this.#observer = SocketObserver.of(raw);
    this.#observer.add(this);
    // Under TLS a reset can pass for an end, and a socket that has closed cannot be asked.
    if (raw.destroyed && raw.readableEnded && isEncrypted(raw)) {
      events.peerLost(closeInfo("gone", "runtime"));
    }
    this.look();
  }

  stop(info: CloseInfo | undefined): void {
    // After an ending the listeners stay, for the error that a disconnect may still raise.
    this.#observer?.remove(this, info === undefined);
  }

  /** Reports what the socket's state says. Its events only tell when to look. */
  look(error: unknown = this.raw.errored): void {
    const { raw } = this;
    const events = this.#events;
    const explained = this.#explainer?.explainClose(error);
    if (explained !== undefined) return events.ended(explained);
    // The end that a stream finds after a write has taken the socket's error is a false one.
    // So is the one that Bun 1.4 gives a socket as it is destroyed.
    const ownEnd = raw.destroyed && !raw.writableEnded && isBunHandle(this.#handle);
    const finished = error ? raw.readableEnded : !ownEnd && hasReadFin(raw);
    if (finished && isFalseEnd(raw)) events.peerLost(resetSeen("read"));
    else if (finished) events.peerFinished("read");
    if (!error && !raw.destroyed) return;
    // TLS reads the peer's close itself, and then destroys the plain socket under it.
    if (!error && isUnderTls(this.#handle)) return events.peerLost(closeInfo("gone", "runtime"));
    const info = error ? explainSocketError(error) : closeInfo("local", "caller");
    if (info.reason === "local") events.ended(info);
    else events.peerLost(info);
  }

  peek(): void {
    if (wasReset(this.raw)) this.#events.peerLost(resetSeen("probe"));
    else this.look();
  }

  socketName(): SocketName | undefined {
    return nameOf(this.raw);
  }

  addresses(): SocketName {
    return { local: endOf(this.raw, "local"), remote: endOf(this.raw, "remote") };
  }

  whenConnected(callback: () => void): boolean {
    return this.#observer?.whenConnected(this, callback) ?? false;
  }

  keepAliveControl(): KeepAliveControl {
    return new NodeKeepAlive(this.raw);
  }
}
