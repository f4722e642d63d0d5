import { sleep } from "../base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE, type Detector } from "../peer/close_info.ts";
import { ONE_TURN } from "../base/deadline.ts";
import type { KernelLoader, KernelSocket } from "../detect/kernel.ts";
import { Outcome } from "../peer/outcome.ts";
import type { TcpInfo, Watch } from "../peer/peer.ts";
import { ReceiveWindow } from "./receive_window.ts";
import { type Post, Sentinel } from "../detect/peer_monitor.ts";
import type { Settings } from "../peer/settings.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { Subject, SubjectEvents } from "./target.ts";
import { TrafficTimers } from "./traffic_monitor.ts";

/** Hears of a watch's end before the application does: with `undefined` if it was stopped. */
export interface WatchOwner {
  watchEnded(info: CloseInfo | undefined): void;
}

/** A watch's life, over any subject. It weighs what is reported, and acts only when asked to. */
export class WatchMachine extends Outcome implements Watch, SubjectEvents, Post {
  readonly #subject: Subject;
  readonly #loadKernel: KernelLoader;
  readonly #owner: WatchOwner | undefined;
  #settings: Settings;
  #sentinel!: Sentinel;
  #timers: TrafficTimers | undefined;
  #unfollow: (() => void) | undefined;
  #phase: "watching" | "ended" | "stopped" = "watching";
  #peerFinished = false;
  /** A departure that counts unless the response turns out to have been sent. */
  #suspected: CloseInfo | undefined;

  constructor(subject: Subject, settings: Settings, loadKernel: KernelLoader, owner?: WatchOwner) {
    super();
    this.#owner = owner;
    this.#subject = subject;
    this.#settings = settings;
    this.#loadKernel = loadKernel;
  }

  start(): this {
    this.#equip();
    if (this.#phase === "watching") this.#subject.start(this);
    return this;
  }

  get settings(): Settings {
    return this.#settings;
  }

  /** Whether it has neither ended nor been stopped. */
  get active(): boolean {
    return this.#phase === "watching";
  }

  /** Ends what is watched. A socket is spared while other requests on it are still watched. */
  destroyTarget(info: CloseInfo): void {
    if (this.#subject.destroy !== undefined) this.#subject.destroy(info);
    else if (this.#sentinel.socket?.shared === false) this.#sentinel.socket.reset();
  }

  /** For a request's watch, which exists before its handler can give options. */
  configure(settings: Settings): void {
    if (this.#phase !== "watching") return;
    this.#unequip();
    this.#settings = settings;
    this.#equip();
  }

  // What the application calls.

  stop(): void {
    if (this.#phase === "stopped") return;
    this.#phase = "stopped";
    this.#unequip();
    this.#subject.stop(undefined);
    this.#owner?.watchEnded(undefined);
  }

  [Symbol.dispose](): void {
    this.stop();
  }

  async probe(): Promise<"open" | "closed" | "unknown"> {
    const certain = this.#phase === "watching" && await this.#sentinel.probe();
    if (this.#suspected !== undefined) await sleep(ONE_TURN);
    if (this.closeInfo !== undefined) return "closed";
    return this.#phase === "watching" && (certain || this.#subject.attentive) ? "open" : "unknown";
  }

  tcpInfo(): TcpInfo | undefined {
    return this.#sentinel.tcpInfo(this.#subject.unreadBytes);
  }

  // What the subject and the sentinel report.

  peerFinished(detectedBy: Detector): void {
    if (!this.#settings.allowHalfOpen || this.#subject.finSent) {
      this.peerLost(closeInfo("eof", detectedBy));
    }
    this.#peerFinished = true;
  }

  peerLost(info: CloseInfo): void {
    if (this.#phase !== "watching" || this.#suspected !== undefined) return;
    const progress = this.#subject.progress?.();
    if (progress === "over") return;
    if (progress === "sent") return this.ended(COMPLETE);
    if (progress === "cut" && !this.#peerFinished) return this.ended(closeInfo("local", "caller"));
    if (progress !== "flushing" || info.reason !== "eof") return this.ended(info);
    // A quick client can have read everything and closed before the runtime confirms the write.
    this.#suspected = info;
    sleep(ONE_TURN).then(() => this.ended(info));
  }

  ended(info: CloseInfo): void {
    if (this.#phase !== "watching") return;
    if (info !== COMPLETE && this.#suspected !== undefined) {
      info = this.#subject.progress?.() === "sent" ? COMPLETE : this.#suspected;
    }
    this.#phase = "ended";
    this.#unequip();
    this.#subject.stop(info);
    this.#owner?.watchEnded(info);
    this.settle(info);
  }

  matured(): void {
    if (this.#phase === "watching") this.#subject.matured?.();
  }

  findSocket(): boolean {
    return this.#sentinel.armSoon();
  }

  armed(socket: KernelSocket | undefined): void {
    this.#subject.guarded?.(socket, this.#settings);
  }

  inputWaiting(socket: KernelSocket): void {
    ReceiveWindow.makeRoom(socket, this.#settings.readAhead);
  }

  protected override retain(handle: object): void {
    if (this.#phase === "watching") this.#subject.heldBy?.(handle);
  }

  #equip(): void {
    const settings = this.#settings;
    const { signal } = settings;
    this.#sentinel = new Sentinel(this.#subject, this, settings, this.#loadKernel);
    // The owner may stop reading at any time, and does not say so.
    this.#sentinel.setReading(false);
    if (signal?.aborted) return this.stop();
    this.#unfollow = signal && followSignal(signal, () => this.stop());
    if (settings.idleTimeout === Infinity && settings.writeProbe === undefined) return;
    const expire = (): void => this.peerLost(closeInfo("timeout", "timer"));
    this.#timers = new TrafficTimers(this.#subject, settings, expire);
  }

  #unequip(): void {
    const { socket } = this.#sentinel;
    this.#sentinel.stop(true);
    if (socket !== undefined) ReceiveWindow.stopGrowing(socket);
    this.#timers?.stop();
    this.#unfollow?.();
    this.#timers = this.#unfollow = undefined;
  }
}
