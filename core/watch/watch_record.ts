import { now, sharesOneTimer } from "../base/clock.ts";
import { DelayLine } from "../base/delay_line.ts";
import type { Place } from "../base/lists.ts";
import { INSPECT, shownAs } from "../base/inspect.ts";
import type { KernelLoader, KernelSocket } from "../detect/kernel.ts";
import { ARMING_DELAY } from "../detect/peer_monitor.ts";
import type { Backlog } from "../detect/send_timeout.ts";
import { type CloseInfo, COMPLETE, type Detector } from "../peer/close_info.ts";
import type { CloseMessage, Ends } from "../peer/messages.ts";
import { Outcome } from "../peer/outcome.ts";
import type { TcpInfo, Watch } from "../peer/peer.ts";
import { DEFAULTS, type Settings } from "../peer/settings.ts";
import type { TargetEvents, WatchTarget } from "./target.ts";
import { WatchMachine } from "./watch_machine.ts";

/** The part of Hangup that made a watch for its own use. */
export interface WatchOwner {
  /** Whether the watch may go on, now that it has found this socket. */
  mayTouch?(socket: KernelSocket): boolean;
  /** For a request, whose server does not show what it has yet to send. */
  backlog?(): Backlog;
  /** For a request: whether another handler that is given it needs a watch of its own. */
  isSpent?(): boolean;
  /** Called before the application hears: with `undefined` if the watch was stopped. */
  watchEnded(info: CloseInfo | undefined): void;
}

/**
 * A watch as it starts, and as the application holds it. Most requests succeed young, and need no
 * more than this. A `WatchMachine` is made for one that lasts, has options, is asked about its
 * socket, or hears of anything but success.
 */
export class WatchRecord extends Outcome implements Watch, TargetEvents {
  static readonly #young = new DelayLine<WatchRecord>(ARMING_DELAY, (it) => it.machine.arm());

  readonly target: WatchTarget;
  readonly owner: WatchOwner | undefined;
  readonly #loadKernel: KernelLoader;
  #settings: Settings;
  #phase: "watching" | "ended" | "stopped" = "watching";
  #youth: Place<WatchRecord> | undefined;
  #machine: WatchMachine | undefined;

  constructor(
    target: WatchTarget,
    settings: Settings,
    loadKernel: KernelLoader,
    owner?: WatchOwner,
  ) {
    super();
    this.target = target;
    this.owner = owner;
    this.#settings = settings;
    this.#loadKernel = loadKernel;
  }

  start(): this {
    this.observe().monitor();
    return this;
  }

  /** The first half of `start()`, which sets no timer and reads no clock. */
  observe(): this {
    if (!this.#settings.internal) this.beginReport();
    if (this.#settings !== DEFAULTS || this.target.kind === "download") this.machine.start();
    if (this.active) this.target.start(this);
    return this;
  }

  /** The second half, which a request that has been answered already can do without. */
  monitor(): void {
    if (!this.active || this.#youth !== undefined) return;
    const time = now();
    this.startedBy(time);
    if (sharesOneTimer()) this.#youth = WatchRecord.#young.add(this, time);
    else this.machine.armLater();
  }

  /** Made on first use. */
  get machine(): WatchMachine {
    return this.#machine ??= new WatchMachine(this, this.#loadKernel);
  }

  get settings(): Settings {
    return this.#settings;
  }

  /** Whether it has neither ended nor been stopped. */
  get active(): boolean {
    return this.#phase === "watching";
  }

  /** Reports a departure that the kernel detector would have found at its next poll. */
  lookNow(): void {
    this.#machine?.lookNow();
  }

  /** For a request's watch, which exists before its handler can give options. */
  configure(settings: Settings): void {
    if (!this.active) return;
    this.#stopDetectors();
    this.#settings = settings;
    this.machine.restart();
    this.monitor();
  }

  // What the application calls.

  stop(): void {
    if (this.#phase === "stopped") return;
    if (this.active) this.#machine?.spareSources();
    this.#phase = "stopped";
    this.#stopDetectors();
    this.target.stop(undefined);
    this.owner?.watchEnded(undefined);
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  probe(): Promise<"open" | "closed" | "unknown"> {
    return this.machine.probe();
  }

  tcpInfo(): TcpInfo | undefined {
    return this.machine.tcpInfo();
  }

  [INSPECT](): object {
    return shownAs("Watch", { state: this.#phase, ...this.ends(), closeInfo: this.closeInfo });
  }

  reportedKind(): CloseMessage["kind"] {
    const { kind } = this.target;
    return kind === "socket" ? kind : kind === "download" ? "response" : "request";
  }

  /** Only those that are known in full. */
  ends(): Ends {
    const { socket } = this.target;
    const { local, remote } = socket.addresses?.() ?? socket.socketName() ?? {};
    return {
      ...local?.hostname && { localAddress: { hostname: local.hostname, port: local.port } },
      ...remote && { remoteAddress: { ...remote } },
    };
  }

  // What the target reports.

  ended(info: CloseInfo): void {
    if (!this.active) return;
    if (info !== COMPLETE) info = this.machine.weigh(info);
    this.#phase = "ended";
    this.#stopDetectors();
    this.target.stop(info);
    this.owner?.watchEnded(info);
    this.#machine?.actOn(info);
    this.settle(info);
  }

  finished(): void {
    this.ended(this.#machine?.suspected ?? COMPLETE);
  }

  peerFinished(detectedBy: Detector): void {
    this.machine.peerFinished(detectedBy);
  }

  peerLost(info: CloseInfo): void {
    this.machine.peerLost(info);
  }

  findSocket(bytes: number): boolean {
    return this.machine.findSocketSoon(bytes);
  }

  protected override retain(handle: object): void {
    if (this.active && this.target.kind === "request") this.target.heldBy(handle);
  }

  #stopDetectors(): void {
    this.#youth?.leave();
    this.#youth = undefined;
    this.#machine?.stopDetectors();
  }
}
