import { sleep } from "../base/clock.ts";
import { Deadline, ONE_TURN } from "../base/deadline.ts";
import type { KernelLoader, KernelSocket } from "../detect/kernel.ts";
import { type PeerEvents, PeerMonitor } from "../detect/peer_monitor.ts";
import type { Backlog } from "../detect/send_timeout.ts";
import { type CloseInfo, closeInfo, COMPLETE, type Detector } from "../peer/close_info.ts";
import type { TcpInfo } from "../peer/peer.ts";
import { Arrival } from "./arrival.ts";
import { startOptionalDetectors } from "./optional_detectors.ts";
import type { Progress } from "./progress.ts";
import { ReceiveWindow } from "./receive_window.ts";
import type { PipedSources, WatchTarget } from "./target.ts";
import type { WatchRecord } from "./watch_record.ts";

const NO_BACKLOG: Backlog = { bytes: 0, passed: 0, ownsSocket: false };

/** Runs a watch's detectors, and turns what they and the target report into one ending. */
export class WatchMachine implements PeerEvents {
  readonly #watch: WatchRecord;
  readonly #target: WatchTarget;
  readonly #loadKernel: KernelLoader;
  #monitor: PeerMonitor | undefined;
  #stopOptional: (() => void) | undefined;
  #arrival: Arrival | undefined;
  #sources: PipedSources | undefined;
  #peerFinished = false;
  /** A departure that counts unless the response turns out to have been sent. */
  #suspected: CloseInfo | undefined;
  #verdict: Promise<void> | undefined;

  constructor(watch: WatchRecord, loadKernel: KernelLoader) {
    this.#watch = watch;
    this.#target = watch.target;
    this.#loadKernel = loadKernel;
  }

  /** Starts what the options and the kind of target call for. The monitor waits for `arm()`. */
  start(): void {
    const { settings, owner } = this.#watch;
    const target = this.#target;
    // An owner's record outlives the application's watch, which is what the signal stops.
    const signal = owner === undefined ? settings.signal : undefined;
    if (signal?.aborted) return this.stop();
    if (target.kind === "download") this.#arrival = new Arrival(target, this);
    else if (target.kind === "response") {
      if (settings.destroySources) this.#sources ??= target.sources();
      else this.#sources = void this.#sources?.stop();
    }
    this.#stopOptional = startOptionalDetectors(this, target, settings, signal);
  }

  /** For new settings, after `stopDetectors()`. */
  restart(): void {
    this.#monitor = undefined;
    this.start();
  }

  arm(): void {
    this.#monitored().arm();
  }

  /** The same after the usual delay, on a timer of its own. */
  armLater(): void {
    this.#monitored().start();
  }

  stopDetectors(): void {
    const { socket } = this;
    this.#monitor?.stop(true);
    if (socket !== undefined) ReceiveWindow.stopGrowing(socket);
    this.#stopOptional?.();
    this.#stopOptional = undefined;
    this.#arrival?.stop();
  }

  // Questions about the socket.

  /** The kernel's socket, if it has been found. */
  get socket(): KernelSocket | undefined {
    return this.#monitor?.socket;
  }

  findSocketNow(): KernelSocket | undefined {
    return this.#monitored().findNow();
  }

  /** Returns whether it may yet be found. */
  findSocketSoon(bytes: number): boolean {
    return this.#monitored().armSoon(bytes);
  }

  lookNow(): void {
    this.#monitor?.lookIfArmed();
  }

  async probe(): Promise<"open" | "closed" | "unknown"> {
    const watch = this.#watch;
    const certain = watch.active && await this.#monitored().probe();
    if (this.#verdict !== undefined) await this.#verdict;
    if (watch.closeInfo !== undefined) return "closed";
    const seesClose = this.#target.kind !== "request" && this.#target.seesClose;
    return watch.active && (certain || seesClose) ? "open" : "unknown";
  }

  tcpInfo(): TcpInfo | undefined {
    const target = this.#target;
    return this.#monitored().tcpInfo(target.kind === "request" ? 0 : target.unreadBytes);
  }

  backlog(): Backlog {
    return "backlog" in this.#target
      ? this.#target.backlog()
      : this.#watch.owner?.backlog?.() ?? NO_BACKLOG;
  }

  // What the target and the detectors report.

  peerFinished(detectedBy: Detector): void {
    if (!this.#watch.settings.allowHalfOpen || this.#target.socket.finSent) {
      this.peerLost(closeInfo("eof", detectedBy));
    }
    this.#peerFinished = true;
  }

  peerLost(info: CloseInfo): void {
    if (!this.#watch.active || this.#suspected !== undefined) return;
    // Its `idleTimeout` counts only while all that had arrived has been read.
    if (this.#arrival && info.detectedBy !== "timer") return this.#arrival.peerLeft(info);
    const progress = this.#progress();
    if (progress === "over") return;
    if (progress === "sent") return this.ended(COMPLETE);
    if (progress === "cut" && !this.#peerFinished) return this.ended(closeInfo("local", "caller"));
    if (progress !== "flushing" || info.reason === "timeout") return this.ended(info);
    // A quick client can have read everything and closed before the runtime confirms the write.
    this.#suspected = info;
    // A fetch handler's server tells of the end only when it next polls.
    const wait = this.#target.kind === "request" ? Deadline.sleep(0) : sleep(ONE_TURN);
    this.#verdict = wait.then(() => this.ended(info));
  }

  ended(info: CloseInfo): void {
    this.#watch.ended(info);
  }

  stop(): void {
    this.#watch.stop();
  }

  monitoringStarted(): void {
    if (this.#watch.active && "monitoringStarted" in this.#target) this.#target.monitoringStarted();
  }

  socketFound(socket: KernelSocket | undefined): void {
    const { owner, settings } = this.#watch;
    if (socket !== undefined && owner?.mayTouch?.(socket) === false) return this.stop();
    if (this.#target.kind === "request") this.#target.socketFound(socket, settings);
  }

  inputWaiting(socket: KernelSocket): void {
    // A server that is only behind would take in the FIN with the rest, and drop an unread request.
    if (this.#target.kind === "response" && this.#target.unreadBytes === 0) return;
    ReceiveWindow.makeRoom(socket, this.#watch.settings.readAhead);
  }

  // The ending.

  get suspected(): CloseInfo | undefined {
    return this.#suspected;
  }

  /** Gives the true ending, when one other than success has been reported. */
  weigh(info: CloseInfo): CloseInfo {
    if (this.#suspected !== undefined && this.#progress() === "sent") return COMPLETE;
    return this.#arrival?.departure ?? this.#suspected ?? info;
  }

  /** Does what `destroy` and `destroySources` ask for. */
  actOn(info: CloseInfo): void {
    if (this.#watch.settings.destroy && this.#isAbandoned(info)) this.destroyTarget(info);
    if (info === COMPLETE) this.#sources?.destroyIfNeverEnded();
    // A response that has lost its source would never end, so it goes too.
    else this.#sources?.destroy(() => this.destroyTarget(info));
  }

  spareSources(): void {
    this.#sources?.stop();
  }

  /**
   * Ends what is watched. A response that is all written goes on flushing after a FIN, since that
   * client may still read. A socket is spared while other requests on it are still watched.
   */
  destroyTarget(info: CloseInfo): void {
    const { socket } = this;
    const target = this.#target;
    if (target.kind === "request") {
      // Flow control can stall one stream of a healthy socket.
      const onlyThisStream = info.detectedBy === "timer" &&
        (target.multiplexed || !socket?.counters()?.unsentBytes);
      return socket?.shared || onlyThisStream ? undefined : socket?.reset(true);
    }
    const progress = this.#progress();
    const written = progress === "flushing" || progress === "sent";
    if (!written || info.reason !== "eof") target.destroy(socket, info);
  }

  #progress(): Progress {
    return "progress" in this.#target ? this.#target.progress() : "open";
  }

  /** A plain socket's FIN is its owner's business, and its reset comes with the last input. */
  #isAbandoned({ reason }: CloseInfo): boolean {
    if (this.#target.kind === "socket") return reason === "timeout";
    return reason === "timeout" || reason === "eof" || reason === "reset";
  }

  #monitored(): PeerMonitor {
    if (this.#monitor !== undefined) return this.#monitor;
    const { settings, active } = this.#watch;
    this.#monitor = new PeerMonitor(this.#target.socket, this, settings, this.#loadKernel);
    // The owner may stop reading at any time, and does not say so.
    this.#monitor.setReading(false);
    if (!active) this.#monitor.stop(true);
    return this.#monitor;
  }
}
