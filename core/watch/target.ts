import type { KernelSocket } from "../detect/kernel.ts";
import type { MonitoredSocket } from "../detect/peer_monitor.ts";
import type { CloseInfo, Detector } from "../peer/close_info.ts";
import type { Settings, WriteProbeSettings } from "../peer/settings.ts";
import type { Progress } from "./progress.ts";

/** A socket's byte counts, and whether input is both expected and being taken. */
export interface Traffic {
  readonly read: number;
  readonly written: number;
  readonly reading: boolean;
}

/**
 * A socket or request that other code owns, as an adapter presents it to a `Watch`. Any method may
 * report events before it returns.
 */
export interface WatchTarget {
  readonly socket: MonitoredSocket;
  start(events: TargetEvents): void;
  /** Called with the ending, and without one when the watch is stopped, which may follow that. */
  stop(info: CloseInfo | undefined): void;
  /** The input that has left the kernel and waits for its owner. */
  readonly unreadBytes?: number;
  /** Whether the runtime would notice a close right now, by itself. */
  readonly seesClose?: boolean;
  /** Only a response has one. */
  progress?(): Progress;
  traffic?(): Traffic;
  /** Readies the target for probes, and returns the function that sends one if it can. */
  prober?(settings: WriteProbeSettings): () => void;
  /** For a target that no socket keeps alive: it must live as long as `handle` does. */
  heldBy?(handle: object): void;
  /** The watch has outlasted a short request, so listeners that are costly to add are worth it. */
  monitoringStarted?(): void;
  /** The kernel detector has found the socket and enforces `peerTimeout` on it, or cannot. */
  socketFound?(socket: KernelSocket | undefined, settings: Settings): void;
  /** Ends the target so that its owner hears of it. Without this, the socket is reset instead. */
  destroy?(info: CloseInfo, socket: KernelSocket | undefined): void;
}

export interface TargetEvents {
  peerFinished(detectedBy: Detector): void;
  peerLost(info: CloseInfo): void;
  /** An ending that is not the peer's doing. */
  ended(info: CloseInfo): void;
  /** Looks for the socket without the usual delay. Returns whether it may yet be found. */
  findSocket(): boolean;
}
