import { Alarm, now, sleep } from "./clock.ts";
import { type CloseInfo, closeInfo, type Detector } from "./close_info.ts";
import { ONE_TURN } from "./deadline.ts";
import type { KeepAlivePlan, KernelLoader, KernelSocket, SocketName, TcpSample } from "./kernel.ts";
import type { Settings } from "./settings.ts";
import type { TcpInfo } from "./peer.ts";
import {
  isUnanswered,
  keepAlivePlan,
  portableKeepAlivePlan,
  silenceLimit,
  silenceOf,
} from "./silence.ts";

/** Whatever is over sooner than this never costs a system call. */
const ARMING_DELAY = 30;
/** A stall shorter than this is ordinary backpressure, and not worth a registration. */
const STALL_DELAY = 5;
const PEEK_INTERVAL = 250;

/** The socket that a sentinel guards, as its adapter shows it. */
export interface Guarded {
  /** `undefined` when there is no socket, or no way to tell which. */
  socketName(): SocketName | undefined;
  /** Whether this side has sent its FIN. `undefined` if the runtime does not say. */
  readonly finSent: boolean | undefined;
  /** If the socket is still connecting, returns `true` and calls back when it has. */
  whenConnected?(callback: () => void): boolean;
  /** Looks for a close without the kernel detector, and reports one through its usual events. */
  peek?(): void;
  /** Turns on what keepalive the runtime offers. */
  keepAlive?(plan: KeepAlivePlan): void;
}

/** Who a sentinel reports to. */
export interface Post {
  peerFinished(detectedBy: Detector): void;
  peerLost(info: CloseInfo): void;
  /** The socket has lasted long enough to be guarded. */
  matured?(): void;
  /** The kernel detector has found the socket, or cannot. */
  armed?(socket: KernelSocket | undefined): void;
}

/**
 * Finds what reading does not: a close that nobody is reading towards, and a peer that vanished.
 * It asks the kernel where it can, and otherwise peeks at intervals. Connections and watches
 * both have one.
 */
export class Sentinel {
  readonly #guarded: Guarded;
  readonly #post: Post;
  readonly #settings: Settings;
  readonly #loadKernel: KernelLoader;
  readonly #alarm = new Alarm(() => this.#ring());
  #stage: "young" | "searching" | "armed" | "stopped" = "young";
  #socket: KernelSocket | undefined;
  #armedAt = 0;
  #blind = false;
  #listening = false;
  /** The last thing that the kernel told of, so that it is not asked to tell it again. */
  #seen: "open" | "finished" | "closed" = "open";

  constructor(guarded: Guarded, post: Post, settings: Settings, loadKernel: KernelLoader) {
    this.#guarded = guarded;
    this.#post = post;
    this.#settings = settings;
    this.#loadKernel = loadKernel;
    this.#alarm.after(ARMING_DELAY);
  }

  /** Says whether a close would go unseen by reading. */
  setBlind(blind: boolean): void {
    if (blind === this.#blind) return;
    this.#blind = blind;
    if (this.#stage !== "armed") return;
    if (blind) return this.#alarm.after(STALL_DELAY);
    if (this.#listening) this.#socket?.unlisten();
    this.#listening = false;
  }

  /** Looks now, and reports what it finds. Resolves with whether the kernel gave the answer. */
  async probe(): Promise<boolean> {
    this.#armNow();
    if (this.#look()) return true;
    if (this.#stage !== "stopped") this.#guarded.peek?.();
    // Twice, because the first sleep can end without a poll if the event loop was blocked.
    await sleep(1);
    await sleep(ONE_TURN);
    return false;
  }

  sample(): TcpSample | undefined {
    this.#armNow();
    return this.#socket?.sample();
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
    this.#armNow();
    this.#socket?.reset();
  }

  resetUnlessShared(): void {
    if (this.#socket?.shared === false) this.#socket.reset();
  }

  /** Starts the search at once, unless searches are taking too long. Returns whether it goes on. */
  armSoon(): boolean {
    if (this.#stage === "young") this.#search();
    if (this.#stage === "searching") this.#loadKernel()?.searchIfRested();
    return this.#stage !== "armed" || this.#socket !== undefined;
  }

  /** `restore` is for a socket that lives on. `sample()` goes on working while it does. */
  stop(restore: boolean): void {
    this.#stage = "stopped";
    this.#alarm.cancel();
    this.#socket?.release(restore);
  }

  #ring(): void {
    if (this.#stage === "young") return this.#search();
    if (this.#socket === undefined) {
      if (!this.#blind || this.#guarded.peek === undefined) return;
      this.#alarm.after(PEEK_INTERVAL);
      return this.#guarded.peek();
    }
    this.#listen();
    this.#checkSilence();
  }

  #search(): void {
    this.#alarm.cancel();
    if (this.#stage === "young") {
      if (this.#guarded.whenConnected?.(() => this.#stage === "young" && this.#search())) return;
      this.#stage = "searching";
      this.#post.matured?.();
      if (this.#stage !== "searching") return;
    }
    const name = this.#settings.kernel ? this.#guarded.socketName() : undefined;
    const kernel = name && this.#loadKernel();
    if (kernel === undefined) this.#found(undefined);
    else kernel.find(name!, (socket) => this.#found(socket));
  }

  #armNow(): void {
    if (this.#socket !== undefined || this.#stage === "armed" || !this.#settings.kernel) return;
    if (this.#stage !== "searching") this.#search();
    if (this.#stage !== "young") this.#loadKernel()?.searchNow();
  }

  #found(socket: KernelSocket | undefined): void {
    this.#socket ??= socket;
    if (this.#stage === "stopped") return socket?.release(false);
    this.#stage = "armed";
    this.#armedAt = now();
    const { peerTimeout } = this.#settings;
    if (peerTimeout !== Infinity) {
      if (socket !== undefined) socket.keepAlive(keepAlivePlan(peerTimeout));
      else this.#guarded.keepAlive?.(portableKeepAlivePlan(peerTimeout));
    }
    this.#alarm.after(0);
    this.#post.armed?.(socket);
  }

  #listen(): void {
    if (!this.#blind || this.#listening || this.#seen === "closed") return;
    this.#listening = true;
    this.#socket?.listen(this.#seen === "open", () => {
      this.#listening = false;
      if (this.#look() && this.#stage === "armed") this.#listen();
    });
  }

  /** Reports the socket's condition. Returns `false` if the kernel cannot be asked. */
  #look(): boolean {
    const condition = this.#stage === "armed" ? this.#socket?.condition() : undefined;
    if (condition === undefined) return false;
    if (condition === "open") return true;
    this.#seen = condition === "finished" ? "finished" : "closed";
    const sample = condition === "finished" ? undefined : this.#socket?.sample();
    // TCP closes without our FIN only by an error, which the runtime may have collected already.
    const collected = sample !== undefined && this.#guarded.finSent !== true;
    if (condition !== "failed" && !collected) this.#post.peerFinished("kernel");
    else this.#post.peerLost(closeInfo(this.#failure(sample, condition), "kernel"));
    return true;
  }

  /** Names a failure without reading `SO_ERROR`, which would take the error from its owner. */
  #failure(sample: TcpSample | undefined, condition: string): "timeout" | "reset" | "gone" {
    if (sample !== undefined && Math.max(sample.probes, sample.retransmits) > 2) return "timeout";
    return condition === "failed" || this.#guarded.finSent === false ? "reset" : "gone";
  }

  #checkSilence(): void {
    const limit = silenceLimit(this.#settings.peerTimeout);
    // Silence from before the peer was being asked does not count.
    let silence = now() - this.#armedAt;
    if (silence < limit) return this.#alarm.after(limit - silence);
    const sample = this.#socket?.sample();
    if (sample === undefined) return;
    silence = silenceOf(sample);
    if (silence < limit) this.#alarm.after(limit - silence);
    else if (isUnanswered(sample)) this.#post.peerLost(closeInfo("timeout", "kernel"));
    else this.#alarm.after(limit / 32);
  }
}
