/**
 * What other code owns, as an adapter presents it to a `Watch`. There is one interface for each kind.
 * Any method may report events before it returns.
 */

import type { KernelSocket } from "../detect/kernel.ts";
import type { MonitoredSocket } from "../detect/peer_monitor.ts";
import type { CloseInfo, Detector } from "../peer/close_info.ts";
import type { Settings, WriteProbeSettings } from "../peer/settings.ts";
import type { Progress } from "./progress.ts";
import type { Backlog } from "../detect/send_timeout.ts";
import type { BodyFacts } from "./arrival.ts";

export type WatchTarget = SocketTarget | ResponseTarget | DownloadTarget | RequestTarget;

interface Target {
  readonly socket: MonitoredSocket;
  start(events: TargetEvents): void;
  /** Called with the ending, and without one when the watch is stopped, which may follow that. */
  stop(info: CloseInfo | undefined): void;
}

/** A target whose socket the runtime shows, so that it can be counted and ended. */
export interface VisibleTarget extends Target {
  /** The input that has left the kernel and waits for its owner. */
  readonly unreadBytes: number;
  /** Whether the runtime would notice a close right now, by itself. */
  readonly seesClose: boolean;
  traffic(): Traffic;
  /** Ends the target so that its owner hears of it. */
  destroy(socket: KernelSocket | undefined, info: CloseInfo): void;
}

/** A visible target that its owner writes to. */
export interface SendingTarget extends VisibleTarget {
  backlog(): Backlog;
  /** Readies the target for probes, and returns the function that sends one if it can. */
  prober(settings: WriteProbeSettings): Prober;
}

/** A node:net or node:tls socket. */
export interface SocketTarget extends SendingTarget {
  readonly kind: "socket";
}

/** A response of node:http or node:http2. */
export interface ResponseTarget extends SendingTarget {
  readonly kind: "response";
  progress(): Progress;
  /** The watch has outlasted a short request. */
  monitoringStarted(): void;
  /** Begins to follow the streams that are piped into the response. */
  sources(): PipedSources;
}

export interface PipedSources {
  /** Destroys those that feed nothing else, now and later. Calls `cut` if anything was piped. */
  destroy(cut: () => void): void;
  /** A client that has all it was promised can leave before a file has read its own end. */
  destroyIfNeverEnded(): void;
  stop(): void;
}

/** The response of an outgoing request. It reports `"complete"` itself once all has been parsed. */
export interface DownloadTarget extends VisibleTarget {
  readonly kind: "download";
  body(): BodyFacts;
  /** Has the runtime take the rest of the input into its buffer, without parsing it. */
  readToTheEnd(): void;
}

/** A request to a fetch handler, whose server keeps the socket to itself. */
export interface RequestTarget extends Target {
  readonly kind: "request";
  /** Whether the server is sending a stream that could go on for ever. */
  readonly streaming: boolean;
  /** Whether it came by HTTP/2 or later. `undefined` if the server does not say. */
  readonly multiplexed: boolean | undefined;
  progress(): Progress;
  /** The handler has returned a promise. */
  waiting(): void;
  /** The watch has outlasted a short request, so what is costly to set up is worth it. */
  monitoringStarted(): void;
  /** The kernel detector has found the socket and enforces `peerTimeout` on it, or cannot. */
  socketFound(socket: KernelSocket | undefined, settings: Settings): void;
  /**
   * The stream of a response that `wanted` accepts, if it has one. Looking at a response can
   * change how its server sends it, so this leaves any other as it was. With `mayGuess`, a body of unknown
   * kind is taken for a stream if its type is that of an event stream.
   */
  streamToRelay(
    response: Response,
    wanted: (headers: Headers) => boolean,
    mayGuess: boolean,
  ): ReadableStream | undefined;
  /** The server is about to get the handler's result. Reports how that ends. */
  sending(response: Response | undefined): void;
  /** If no socket keeps the request alive, it must live as long as `handle` does. */
  heldBy(handle: object): void;
}

/** Returns the ms until a probe is due, if the target has written more lately than was known. */
export type Prober = () => number | void;

/** A socket's byte counts, and whether input is both expected and being taken. */
export interface Traffic {
  readonly read: number;
  readonly written: number;
  readonly reading: boolean;
}

export interface TargetEvents {
  peerFinished(detectedBy: Detector): void;
  peerLost(info: CloseInfo): void;
  /** An ending that is not the peer's doing. */
  ended(info: CloseInfo): void;
  /** The runtime is done with the response, as it is after a departure too. Without one, it is whole. */
  finished(): void;
  /** Looks for the socket without the usual delay, to follow `bytes`. Returns whether it may yet be found. */
  findSocket(bytes: number): boolean;
}
