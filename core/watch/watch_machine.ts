import { INSPECT, shownAs } from "../base/inspect.ts";
import { now, sharesOneTimer, sleep } from "../base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE, type Detector } from "../peer/close_info.ts";
import { Deadline, ONE_TURN } from "../base/deadline.ts";
import type { KernelLoader, KernelSocket } from "../detect/kernel.ts";
import { Outcome } from "../peer/outcome.ts";
import type { TcpInfo, Watch } from "../peer/peer.ts";
import type { Progress } from "./progress.ts";
import { ReceiveWindow } from "./receive_window.ts";
import { ARMING_DELAY, type PeerEvents, PeerMonitor } from "../detect/peer_monitor.ts";
import { DEFAULTS, type Settings } from "../peer/settings.ts";
import type { PipedSources, TargetEvents, WatchTarget } from "./target.ts";
import { DelayLine, type Place } from "../base/delay_line.ts";
import { startOptionalDetectors } from "./optional_detectors.ts";
import type { CloseMessage, Ends } from "../peer/messages.ts";
import type { Backlog } from "../detect/send_timeout.ts";
import { Arrival } from "./arrival.ts";

const NO_BACKLOG: Backlog = { bytes: 0, passed: 0, ownsSocket: false };

/** The part of Hangup that made a watch for its own use. */
export interface WatchOwner {
  /** Whether the watch may go on, now that it has found this socket. */
  mayTouch?(socket: KernelSocket): boolean;
  /** For a request, whose server does not show what it has yet to send. */
  backlog?(): Backlog;
  /** Called before the application hears: with `undefined` if the watch was stopped. */
  watchEnded(info: CloseInfo | undefined): void;
}

/** A watch's life, over any target. It turns what is reported into one ending. */
export class WatchMachine extends Outcome implements Watch, TargetEvents, PeerEvents {
  static readonly #young = new DelayLine<WatchMachine>(ARMING_DELAY, (it) => it.#monitored().arm());

  readonly #target: WatchTarget;
  readonly #loadKernel: KernelLoader;
  readonly #owner: WatchOwner | undefined;
  #settings: Settings;
  /** Most requests end young, and never have a monitor. */
  #youth: Place<WatchMachine> | undefined;
  #monitor: PeerMonitor | undefined;
  #stopOptional: (() => void) | undefined;
  #arrival: Arrival | undefined;
  #sources: PipedSources | undefined;
  #phase: "watching" | "ended" | "stopped" = "watching";
  #peerFinished = false;
  /** A departure that counts unless the response turns out to have been sent. */
  #suspected: CloseInfo | undefined;
  #verdict: Promise<void> | undefined;

  constructor(
    target: WatchTarget,
    settings: Settings,
    loadKernel: KernelLoader,
    owner?: WatchOwner,
  ) {
    super();
    this.#owner = owner;
    this.#target = target;
    this.#settings = settings;
    this.#loadKernel = loadKernel;
  }

  start(): this {
    this.observe().monitor(this.startedAt);
    return this;
  }

  /** The first half of `start()`, which sets no timer. */
  observe(): this {
    if (!this.#settings.internal) this.beginReport();
    this.#startDetectors();
    if (this.#phase === "watching") this.#target.start(this);
    return this;
  }

  /** The second half, which a request that has been answered already can do without. */
  monitor(time?: number): void {
    if (this.#phase !== "watching" || this.#youth !== undefined) return;
    if (sharesOneTimer()) this.#youth = WatchMachine.#young.add(this, time ?? now());
    else this.#monitored().start();
  }

  /** The kernel's socket, if it has been found. */
  get socket(): KernelSocket | undefined {
    return this.#monitor?.socket;
  }

  backlog(): Backlog {
    return "backlog" in this.#target
      ? this.#target.backlog()
      : this.#owner?.backlog?.() ?? NO_BACKLOG;
  }

  get settings(): Settings {
    return this.#settings;
  }

  get targetKind(): WatchTarget["kind"] {
    return this.#target.kind;
  }

  /** Whether it has neither ended nor been stopped. */
  get active(): boolean {
    return this.#phase === "watching";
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

  findSocketNow(): KernelSocket | undefined {
    return this.#monitored().findNow();
  }

  /** Reports a departure that the kernel detector would have found at its next poll. */
  lookNow(): void {
    this.#monitor?.lookIfArmed();
  }

  /** For a request's watch, which exists before its handler can give options. */
  configure(settings: Settings): void {
    if (this.#phase !== "watching") return;
    this.#stopDetectors();
    this.#monitor = undefined;
    this.#settings = settings;
    this.#startDetectors();
    this.monitor();
  }

  // What the application calls.

  stop(): void {
    if (this.#phase === "stopped") return;
    if (this.#phase === "watching") this.#sources?.stop();
    this.#phase = "stopped";
    this.#stopDetectors();
    this.#target.stop(undefined);
    this.#owner?.watchEnded(undefined);
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  async probe(): Promise<"open" | "closed" | "unknown"> {
    const certain = this.#phase === "watching" && await this.#monitored().probe();
    if (this.#verdict !== undefined) await this.#verdict;
    if (this.closeInfo !== undefined) return "closed";
    const seesClose = this.#target.kind !== "request" && this.#target.seesClose;
    return this.#phase === "watching" && (certain || seesClose) ? "open" : "unknown";
  }

  tcpInfo(): TcpInfo | undefined {
    return this.#monitored().tcpInfo(
      this.#target.kind === "request" ? 0 : this.#target.unreadBytes,
    );
  }

  [INSPECT](): object {
    return shownAs("Watch", { state: this.#phase, ...this.ends(), closeInfo: this.closeInfo });
  }

  reportedKind(): CloseMessage["kind"] {
    const { kind } = this.#target;
    return kind === "socket" ? kind : kind === "download" ? "response" : "request";
  }

  /** Only those that are known in full. */
  ends(): Ends {
    const { socket } = this.#target;
    const { local, remote } = socket.addresses?.() ?? socket.socketName() ?? {};
    return {
      ...local?.hostname && { localAddress: { hostname: local.hostname, port: local.port } },
      ...remote && { remoteAddress: { ...remote } },
    };
  }

  // What the target and the monitor report.

  peerFinished(detectedBy: Detector): void {
    if (!this.#settings.allowHalfOpen || this.#target.socket.finSent) {
      this.peerLost(closeInfo("eof", detectedBy));
    }
    this.#peerFinished = true;
  }

  peerLost(info: CloseInfo): void {
    if (this.#phase !== "watching" || this.#suspected !== undefined) return;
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
    if (this.#phase !== "watching") return;
    if (info !== COMPLETE && this.#suspected !== undefined) {
      info = this.#progress() === "sent" ? COMPLETE : this.#suspected;
    }
    if (info !== COMPLETE) info = this.#arrival?.departure ?? info;
    this.#phase = "ended";
    this.#stopDetectors();
    this.#target.stop(info);
    this.#owner?.watchEnded(info);
    if (this.#settings.destroy && this.#isAbandoned(info)) this.destroyTarget(info);
    this.#freeSources(info);
    this.settle(info);
  }

  monitoringStarted(): void {
    if (this.active && "monitoringStarted" in this.#target) this.#target.monitoringStarted();
  }

  findSocket(): boolean {
    return this.#monitored().armSoon();
  }

  socketFound(socket: KernelSocket | undefined): void {
    if (socket !== undefined && this.#owner?.mayTouch?.(socket) === false) return this.stop();
    if (this.#target.kind === "request") this.#target.socketFound(socket, this.#settings);
  }

  inputWaiting(socket: KernelSocket): void {
    // A server that is only behind would take in the FIN with the rest, and drop an unread request.
    if (this.#target.kind === "response" && this.#target.unreadBytes === 0) return;
    ReceiveWindow.makeRoom(socket, this.#settings.readAhead);
  }

  protected override retain(handle: object): void {
    if (this.active && this.#target.kind === "request") this.#target.heldBy(handle);
  }

  #progress(): Progress {
    return "progress" in this.#target ? this.#target.progress() : "open";
  }

  /** A response that has lost its source would never end, so it goes too. */
  #freeSources(info: CloseInfo): void {
    if (info === COMPLETE) this.#sources?.destroyIfNeverEnded();
    else this.#sources?.destroy(() => this.destroyTarget(info));
  }

  /** A plain socket's FIN is its owner's business, and its reset comes with the last input. */
  #isAbandoned({ reason }: CloseInfo): boolean {
    if (this.#target.kind === "socket") return reason === "timeout";
    return reason === "timeout" || reason === "eof" || reason === "reset";
  }

  #monitored(): PeerMonitor {
    if (this.#monitor !== undefined) return this.#monitor;
    this.#monitor = new PeerMonitor(this.#target.socket, this, this.#settings, this.#loadKernel);
    // The owner may stop reading at any time, and does not say so.
    this.#monitor.setReading(false);
    if (this.#phase !== "watching") this.#monitor.stop(true);
    return this.#monitor;
  }

  #startDetectors(): void {
    const settings = this.#settings;
    const target = this.#target;
    // An owner's machine outlives the application's watch, which is what the signal stops.
    const signal = this.#owner === undefined ? settings.signal : undefined;
    if (signal?.aborted) return this.stop();
    if (target.kind === "download") this.#arrival = new Arrival(target, this);
    else if (target.kind === "response") {
      if (settings.destroySources) this.#sources ??= target.sources();
      else this.#sources = void this.#sources?.stop();
    }
    if (settings !== DEFAULTS) {
      this.#stopOptional = startOptionalDetectors(this, target, settings, signal);
    }
  }

  #stopDetectors(): void {
    const { socket } = this;
    this.#youth?.leave();
    this.#monitor?.stop(true);
    if (socket !== undefined) ReceiveWindow.stopGrowing(socket);
    this.#stopOptional?.();
    this.#arrival?.stop();
    this.#youth = this.#stopOptional = undefined;
  }
}
