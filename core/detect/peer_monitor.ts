import { DelayLine } from "../base/delay_line.ts";
import type { Place } from "../base/lists.ts";
import { now, sleep, Timer, whenPollIsDue } from "../base/clock.ts";
import { type CloseInfo, closeInfo, type Detector, timedOut } from "../peer/close_info.ts";
import { ONE_TURN } from "../base/deadline.ts";
import type { KernelLoader, KernelSocket, SocketName, TcpSample } from "./kernel.ts";
import type { TcpInfo } from "../peer/peer.ts";
import { type KeepAliveControl, PortableKeepAlive } from "./portable_keep_alive.ts";
import type { Settings } from "../peer/settings.ts";
import { listPortableMonitor } from "./portable_monitors.ts";
import { type SilenceListener, SilenceMonitor, TUNING_DELAY } from "./silence_monitor.ts";
import type { ClaimRank } from "./claims.ts";

/** A socket goes to the kernel detector at this age, so a short request costs no system call. */
export const ARMING_DELAY = 30;
/** A stall shorter than this is ordinary backpressure, and not worth a registration. */
const STALL_DELAY = 5;
const PEEK_INTERVAL = 250;
/** A socket that shares its addresses with another is looked for again, while that one may close. */
const SEARCH_RETRIES = 10;
const PEEKS_PER_RETRY = 4;

/** The sockets that one search finds share one wait. */
let batchReported: Promise<void> | undefined;

/** A socket, as its adapter shows it to a monitor. */
export interface MonitoredSocket {
  /** `undefined` when there is no socket, or no way to tell which. */
  socketName(): SocketName | undefined;
  /** For display, where `socketName` gives a descriptor in their place. */
  addresses?(): SocketName;
  /** Whether this side has sent its FIN. `undefined` if the runtime does not say. */
  readonly finSent?: boolean | undefined;
  /** If the socket is still connecting, returns `true` and calls back when it has. */
  whenConnected?(callback: () => void): boolean;
  /** Whether the runtime may close the descriptor with no event, so that only `peek` finds out. */
  readonly closesUnseen?: boolean;
  /** Looks for a close without the kernel detector, and reports one through its usual events. */
  peek?(): void;
  keepAliveControl?(): KeepAliveControl | undefined;
}

/** What a monitor reports. */
export interface PeerEvents {
  peerFinished(detectedBy: Detector): void;
  peerLost(info: CloseInfo): void;
  /** The arming delay is over, and the socket is about to be looked for. */
  monitoringStarted?(): void;
  /** The kernel detector has found the socket, or cannot. */
  socketFound?(socket: KernelSocket | undefined): void;
  /** Input has arrived in the kernel, and has not been read. */
  inputWaiting?(socket: KernelSocket): void;
  /**
   * Only the owner of a socket has this. Told now and then whether the peer's window is shut, it
   * returns whether back-off is capped.
   */
  capsBackOff?(zeroWindow: boolean): boolean;
}

/**
 * Finds what reading does not: a close behind unread input, and a peer that vanished. It asks the
 * kernel where it can, and otherwise peeks at intervals. Connections and watches both have one.
 */
export class PeerMonitor implements SilenceListener {
  static readonly #untuned = new DelayLine<PeerMonitor>(
    TUNING_DELAY,
    (it) => it.#monitorSilence(0),
  );

  readonly #target: MonitoredSocket;
  readonly #events: PeerEvents;
  readonly #settings: Settings;
  readonly #loadKernel: KernelLoader;
  #timer: Timer | undefined;
  #stage: "waiting" | "searching" | "armed" | "stopped" = "waiting";
  #socket: KernelSocket | undefined;
  #waitingToTune: Place<PeerMonitor> | undefined;
  #silence: SilenceMonitor | undefined;
  #portable: PortableKeepAlive | undefined;
  #unlist: (() => void) | undefined;
  /** Set while the socket that was found may be a twin, whose condition must not be reported. */
  #confirming: Promise<void> | undefined;
  #reading = true;
  #listening = false;
  #peeks = 0;

  constructor(
    target: MonitoredSocket,
    events: PeerEvents,
    settings: Settings,
    loadKernel: KernelLoader,
  ) {
    this.#target = target;
    this.#events = events;
    this.#settings = settings;
    this.#loadKernel = loadKernel;
  }

  start(): void {
    if (this.#stage === "waiting") this.#wakeIn(ARMING_DELAY);
  }

  /** For an owner that has waited out the delay itself. */
  arm(): void {
    if (this.#stage === "waiting") this.#search();
  }

  /** The kernel's socket, if it has been found. It can still be asked after `stop()`. */
  get socket(): KernelSocket | undefined {
    return this.#socket;
  }

  /** Says whether reading would notice a close. While it would not, the monitor looks for one. */
  setReading(reading: boolean): void {
    if (reading === this.#reading) return;
    this.#reading = reading;
    if (this.#stage !== "armed") return;
    if (!reading) return this.#wakeIn(STALL_DELAY);
    if (this.#listening) this.#socket?.unlisten();
    this.#listening = false;
  }

  /** For a socket that Hangup owns. */
  wrote(): void {
    this.#silence?.wrote();
  }

  /** Looks now, and reports what it finds. Resolves with whether the kernel gave the answer. */
  async probe(): Promise<boolean> {
    this.#armNow();
    if (this.#confirming !== undefined) await this.#confirming;
    if (this.#look()) return true;
    if (this.#stage !== "stopped") this.#target.peek?.();
    await new Promise<void>((resolve) => whenPollIsDue(resolve));
    await runtimeHasReported();
    return false;
  }

  lookIfArmed(): void {
    if (
      this.#confirming === undefined && this.#stage === "armed" &&
      this.#socket?.seemsOpen() === false
    ) this.#look();
  }

  /** The kernel's socket, looked for at once if it has not been yet. */
  findNow(): KernelSocket | undefined {
    this.#armNow();
    return this.#socket;
  }

  sample(): TcpSample | undefined {
    return this.findNow()?.sample();
  }

  /** For the socket's owner: whether one call shows that at most `bytes` are not acknowledged. */
  hasUnackedAtMost(bytes: number): boolean {
    const descriptor = this.#settings.kernel ? this.#target.socketName()?.descriptor : undefined;
    return descriptor !== undefined &&
      (this.#loadKernel()?.unackedBytes(descriptor) ?? Infinity) <= bytes;
  }

  /** `buffered` counts the unread bytes that have left the kernel. */
  tcpInfo(buffered: number): TcpInfo | undefined {
    const sample = this.sample();
    if (sample === undefined) return undefined;
    const { state, rttMs, sinceLastAckMs, unreadBytes, unackedBytes } = sample;
    return { state, rttMs, sinceLastAckMs, unreadBytes: unreadBytes + buffered, unackedBytes };
  }

  /** Sends RST through the kernel, if that can be done. */
  reset(): void {
    this.findNow()?.reset(true);
  }

  /** Starts the search at once, unless that is too dear for `bytes` of output. Returns whether it goes on. */
  armSoon(bytes = 0): boolean {
    if (this.#stage === "waiting") this.#search();
    if (this.#stage === "searching") this.#loadKernel()?.searchIfWorthIt(bytes);
    return this.#stage !== "armed" || this.#socket !== undefined;
  }

  /** `restore` is for a socket that may live on. */
  stop(restore: boolean): void {
    this.#stage = "stopped";
    this.#timer?.cancel();
    this.#waitingToTune?.leave();
    this.#silence?.stop(restore);
    this.#portable?.release(restore);
    this.#unlist?.();
    this.#silence = this.#portable = this.#unlist = undefined;
    this.#socket?.release();
  }

  // What the silence monitor reports and asks.

  get exclusive(): boolean {
    return this.#events.capsBackOff !== undefined;
  }

  vanished(silentMs: number): void {
    this.#events.peerLost(timedOut("kernel", silentMs));
  }

  capsBackOff(zeroWindow: boolean): boolean {
    return this.#events.capsBackOff?.(zeroWindow) ?? false;
  }

  ownerWantsKeepAlive(): boolean {
    return this.#target.keepAliveControl?.()?.ownersIdle?.() !== undefined;
  }

  #wakeIn(delay: number): void {
    (this.#timer ??= new Timer(() => this.#onTimer())).after(delay);
  }

  #onTimer(): void {
    if (this.#stage === "waiting") return this.#search();
    if (this.#reading || this.#confirming !== undefined) return;
    if (this.#socket !== undefined) this.#listen(this.#socket);
    if (this.#socket !== undefined && !this.#target.closesUnseen) return;
    if (this.#target.peek === undefined) return;
    this.#wakeIn(PEEK_INTERVAL);
    this.#portable?.enforce();
    this.#target.peek();
    if (++this.#peeks % PEEKS_PER_RETRY === 0) this.#searchAgain();
  }

  #searchAgain(): void {
    if (this.#socket !== undefined || this.#stage !== "armed" || !this.#settings.kernel) return;
    const name = this.#peeks <= SEARCH_RETRIES * PEEKS_PER_RETRY && this.#target.socketName();
    if (!name || name.remote === undefined || this.#portable !== undefined) return;
    this.#loadKernel()?.find(name, (socket) => {
      if (this.#socket !== undefined) socket?.release();
      else if (socket !== undefined) this.#found(socket, name);
    });
  }

  #search(): void {
    this.#timer?.cancel();
    if (this.#stage === "waiting") {
      if (this.#target.whenConnected?.(() => this.#stage === "waiting" && this.#search())) return;
      this.#stage = "searching";
      this.#events.monitoringStarted?.();
      if (this.#stage !== "searching") return;
    }
    const name = this.#settings.kernel ? this.#target.socketName() : undefined;
    const kernel = name && this.#loadKernel();
    if (kernel === undefined) this.#found(undefined, name);
    else kernel.find(name!, (socket) => this.#found(socket, name));
  }

  #armNow(): void {
    if (this.#socket !== undefined || this.#stage === "armed" || !this.#settings.kernel) return;
    if (this.#stage !== "searching") this.#search();
    if (this.#stage !== "waiting") this.#loadKernel()?.searchNow();
  }

  #found(socket: KernelSocket | undefined, name: SocketName | undefined): void {
    this.#socket ??= socket;
    if (this.#stage === "stopped") return socket?.release();
    this.#stage = "armed";
    if (!this.#settings.internal) this.#claim(socket);
    const exact = name?.descriptor !== undefined || name?.local !== undefined;
    if (socket !== undefined && !exact) this.#confirming = this.#confirm();
    else this.#beginLooking();
    this.#events.socketFound?.(socket);
  }

  /**
   * A search by the peer's address alone finds a twin if our socket has just closed. The runtime
   * gets the time to report that close, which stops this monitor.
   */
  async #confirm(): Promise<void> {
    if (batchReported === undefined) queueMicrotask(() => batchReported = undefined);
    await (batchReported ??= runtimeHasReported());
    this.#confirming = undefined;
    if (this.#stage === "armed") this.#beginLooking();
  }

  #beginLooking(): void {
    if (this.#reading) return;
    if (this.#socket !== undefined) this.#listen(this.#socket);
    if (this.#socket === undefined || this.#target.closesUnseen) this.#wakeIn(0);
  }

  #claim(socket: KernelSocket | undefined): void {
    const { peerTimeout, kernel, namesBudget } = this.#settings;
    if (socket !== undefined) {
      // A named budget outranks a protection's from the start. Any other claim can wait.
      if (namesBudget || this.exclusive) this.#monitorSilence();
      else this.#waitingToTune = PeerMonitor.#untuned.add(this, now());
      return;
    }
    const control = this.#target.keepAliveControl?.();
    this.#portable = control && new PortableKeepAlive(control, peerTimeout, this.#rank);
    const name = kernel || !namesBudget ? undefined : this.#target.socketName();
    this.#unlist = name && listPortableMonitor(name);
  }

  get #rank(): ClaimRank {
    return this.#settings.namesBudget ? "named" : "default";
  }

  #monitorSilence(delay?: number): void {
    const { peerTimeout } = this.#settings;
    this.#silence = new SilenceMonitor(this.#socket!, peerTimeout, this.#rank, this, delay);
  }

  #listen(socket: KernelSocket): void {
    if (this.#listening) return;
    this.#listening = true;
    socket.listen(this.#events.inputWaiting !== undefined, () => {
      if (this.#look() && this.#stage === "armed") this.#events.inputWaiting?.(socket);
    });
  }

  /** Reports the socket's condition. Returns `false` if the kernel cannot be asked. */
  #look(): boolean {
    const condition = this.#stage === "armed" ? this.#socket?.condition() : undefined;
    if (condition === undefined) return false;
    if (condition === "open") return true;
    const tcp = condition === "finished" ? undefined : this.#socket?.counters();
    // TCP closes without our FIN only by an error, which the runtime may have collected already.
    const collected = tcp !== undefined && this.#target.finSent !== true;
    if (condition !== "failed" && !collected) {
      this.#events.peerFinished("kernel");
      return true;
    }
    // The failure is named without reading `SO_ERROR`, which would take it from the socket's owner.
    const unanswered = tcp !== undefined && Math.max(tcp.probes, tcp.retransmits) > 2;
    const wasReset = condition === "failed" || this.#target.finSent === false;
    this.#events.peerLost(
      closeInfo(unanswered ? "timeout" : wasReset ? "reset" : "gone", "kernel"),
    );
    return true;
  }
}

/** Sleeps twice, because the first sleep can end in the same turn if the event loop was blocked. */
async function runtimeHasReported(): Promise<void> {
  await sleep(1);
  await sleep(ONE_TURN);
}
