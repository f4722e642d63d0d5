import { Backoff } from "../base/backoff.ts";
import { now, refProcess } from "../base/clock.ts";
import { type CloseInfo, closeInfo, type Detector, systemError } from "../peer/close_info.ts";
import { ConnectionFace } from "./connection_face.ts";
import { FinalAck } from "./final_ack.ts";
import { type Form, Inbox } from "./inbox.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import { Linger } from "./linger.ts";
import type { Settings } from "../peer/settings.ts";
import { Outbox } from "./outbox.ts";
import type { Address, TcpInfo } from "../peer/peer.ts";
import { Deferred } from "../base/promises.ts";
import { PeerMonitor } from "../detect/peer_monitor.ts";
import { followSignal } from "../base/shared_signal.ts";
import { backOffCap } from "../detect/silence.ts";
import type { Transport, TransportEvents } from "./transport.ts";
import { TrafficTimers } from "./traffic_timers.ts";

const AFTER_THE_END = "Cannot write: the end of the input was read, which closed the connection. " +
  'Set "allowHalfOpen" to go on writing after the peer has finished';
const AFTER_LINGERING = 'Cannot write: the peer finished, and "lingerTimeout" has passed. ' +
  'Set "allowHalfOpen" to go on writing after the peer has finished';

/** How a listener follows a connection that the application may never look at. */
export interface ConnectionObserver {
  /** Input has arrived. */
  hasInput?(): void;
  /** The peer has finished, and all its input has arrived. */
  inputEnded?(): void;
  released(): void;
}

/**
 * A connection's life, over any transport.
 *
 * ```text
 * open ──► closing ──► released     closing: flush, FIN, drain, final ACK
 *   │         │           ▲
 *   └─────────┴─► broken ─┘         broken: collect what had arrived
 * ```
 *
 * Three facts are kept beside the phase: the peer has finished, the transport's input is over,
 * and our FIN is out. Settling the outcome runs application code, so each step does that last, or
 * looks at the phase again.
 */
export class ConnectionMachine extends ConnectionFace implements TransportEvents {
  observer: ConnectionObserver | undefined;
  readonly #transport: Transport;
  readonly #settings: Settings;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #monitor: PeerMonitor;
  readonly #timers: TrafficTimers | undefined;
  readonly #unfollow: (() => void) | undefined;

  #phase: "open" | "closing" | "broken" | "released" = "open";
  #peerFinished = false;
  #inputOver = false;
  #failure: CloseInfo | undefined;

  #paused = false;
  #ref = false;
  #capped = false;
  #bothFinished = false;
  #linger: Linger | undefined;
  #finalAck: FinalAck | undefined;
  #salvage: Backoff | undefined;
  #released: Deferred<{ clean: boolean }> | undefined;

  constructor(transport: Transport, settings: Settings, loadKernel: KernelLoader) {
    super();
    const { signal } = settings;
    this.#transport = transport;
    this.#settings = settings;
    this.#inbox = new Inbox(settings.readAhead, this);
    this.#outbox = new Outbox(transport, this);
    this.#monitor = new PeerMonitor(transport, this, settings, loadKernel);
    if (TrafficTimers.areWanted(settings)) {
      const giveUp = (info: CloseInfo): void => this.giveUp(info);
      this.#timers = new TrafficTimers(settings, transport, this.#outbox, this.#monitor, giveUp);
    }
    this.#unfollow = signal && followSignal(signal, () => this.abort(signal.reason));
    if (!settings.internal) this.beginReport();
    this.startedBy(now());
  }

  /** Starts reading. It is not part of the constructor, so that an observer can be set first. */
  start(): this {
    this.#monitor.start();
    this.#transport.start(this);
    if (this.#settings.signal?.aborted) this.abort(this.#settings.signal.reason);
    return this;
  }

  // What the application calls.

  get localAddress(): Address | undefined {
    return this.#transport.localAddress;
  }

  get remoteAddress(): Address | undefined {
    return this.#transport.remoteAddress;
  }

  get queuedBytes(): number {
    return this.#outbox.queuedBytes;
  }

  protected get state(): "open" | "closing" | "closed" {
    return this.#phase === "released" ? "closed" : this.#phase === "open" ? "open" : "closing";
  }

  protected take<T>(form: Form<T>, signal: AbortSignal | undefined): Promise<T> {
    if (this.#phase === "open") this.#linger?.active();
    return this.#inbox.read(form, signal);
  }

  protected send(bytes: Uint8Array): Promise<void> {
    if (this.#outbox.open) {
      const { writeLimit } = this.#settings;
      if (this.queuedBytes > writeLimit) this.#cut(overLimit(this.queuedBytes, writeLimit));
      else if (!this.#outbox.busy) this.#linger?.advanced();
    }
    this.#monitor.wrote();
    return this.#outbox.write(bytes);
  }

  closeWrite(): Promise<void> {
    this.#timers?.stopProbing();
    return this.#outbox.end(closeInfo("local", "caller"), "Cannot write after closeWrite()");
  }

  close(): Promise<{ clean: boolean }> {
    this.#released ??= new Deferred();
    this.#beginClose(closeInfo("local", "caller"), "Cannot write after close()");
    if (this.#phase === "released") this.#released.resolve({ clean: this.#wasClean() });
    return this.#released.promise;
  }

  abort(cause?: unknown): void {
    this.#cut(closeInfo("local", "caller", cause));
  }

  async probe(): Promise<"open" | "closed" | "unknown"> {
    const certain = this.closeInfo === undefined && await this.#monitor.probe();
    if (this.closeInfo !== undefined) return "closed";
    return certain || !(this.#paused || this.#inputOver) ? "open" : "unknown";
  }

  tcpInfo(): TcpInfo | undefined {
    if (this.#phase === "released") return undefined;
    return this.#monitor.tcpInfo(this.#inbox.unread.size + (this.#transport.unreadBytes ?? 0));
  }

  /** Whether a read or a write of this connection can have failed with `info`. */
  failsWith(info: CloseInfo): boolean {
    return [this.closeInfo, this.#failure, this.#inbox.end, this.#outbox.refusal].includes(info);
  }

  // What the transport and the monitor report.

  received(chunk: Uint8Array): void {
    this.#timers?.heard();
    this.#linger?.active();
    this.#inbox.push(chunk);
    this.observer?.hasInput?.();
  }

  peerFinished(detectedBy: Detector): void {
    if (this.#peerFinished || this.#failure !== undefined || this.#phase === "released") return;
    this.#peerFinished = true;
    if (!this.#settings.allowHalfOpen || this.#outbox.finished) {
      this.settle(closeInfo("eof", detectedBy));
      this.#startLinger();
    }
    this.regulate();
  }

  inputEnded(failure?: CloseInfo): void {
    if (this.#phase === "released" || this.#bothFinished) return;
    this.#inputOver = true;
    if (failure !== undefined) return this.#release(failure, false);
    // A failed write has taken the socket's error, so a read finds a false end after a reset.
    if (this.#failure === undefined) this.peerFinished("read");
    if (this.#peerFinished) this.#inbox.seal("whole");
    if (this.#failure !== undefined) return this.#release(this.#failure, false);
    this.regulate();
    this.observer?.inputEnded?.();
    this.#releaseIfDone();
  }

  written(): void {
    this.#outbox.written();
  }

  writeFailed(failure: CloseInfo): void {
    if (this.#phase === "broken" || this.#phase === "released" || this.#bothFinished) return;
    if (this.#timers?.probing && failure.detectedBy === "write") {
      failure = closeInfo(failure.reason, "probe", failure.cause);
    }
    if (this.#inputOver || this.#inbox.sealed) this.#release(failure, false);
    else this.#break(failure);
  }

  peerLost(info: CloseInfo): void {
    if (info.reason !== "timeout") return this.writeFailed(info);
    if (!this.#paused || this.#phase === "broken") return this.#cut(info);
    // A vanished peer's socket looks healthy, so its input has no end but an empty queue.
    let last: number | undefined;
    this.#salvage = new Backoff(() => {
      const before = last;
      const empty = !this.#paused && !this.#monitor.sample()?.unreadBytes;
      last = empty ? this.#inbox.unread.size : undefined;
      if (empty && last === before) this.#cut(info);
      else this.#salvage!.again();
    }).again();
    this.#break(info);
  }

  /**
   * A cap lets a peer that vanishes at a zero window be found in time. But once the descriptor is
   * closed, it makes the kernel drop the output of a live one, so it never outlasts our FIN.
   */
  capsBackOff(zeroWindow: boolean): boolean {
    const wanted = zeroWindow && this.#transport.finSent === false;
    if (wanted === this.#capped) return wanted;
    const cap = wanted ? backOffCap(this.#settings.peerTimeout) : undefined;
    return this.#capped = this.#monitor.socket!.capBackOff(cap) && wanted;
  }

  // What the inbox and the outbox report.

  /** Reads or pauses, as the unread input requires, and tells those who depend on that. */
  regulate(): void {
    if (this.#phase === "released") return;
    const { unread, sealed } = this.#inbox;
    if (this.#peerFinished || this.#phase === "broken") unread.peerLeft();
    const pause = !sealed && unread.isFull();
    const reading = !pause && !this.#inputOver;
    this.#timers?.setReading(reading);
    this.#monitor.setReading(reading || this.closeInfo !== undefined);
    // A runtime lets the process exit while a socket is not being read.
    this.#setRef(!reading || this.#linger !== undefined);
    if (pause === this.#paused) return;
    this.#paused = pause;
    if (pause) this.#transport.pause();
    else this.#transport.resume();
  }

  endWasRead(): void {
    if (!this.#settings.allowHalfOpen) this.#beginClose(this.closeInfo!, AFTER_THE_END);
  }

  outputAdvanced(): void {
    this.#timers?.spoke();
    this.#linger?.advanced();
    if (this.#outbox.finished) this.#releaseIfDone();
  }

  sendingFin(): void {
    this.capsBackOff(false);
    if (this.#outbox.used) this.#finalAck = new FinalAck(this.#transport, this.#monitor);
  }

  // The ways out.

  /**
   * Stops waiting for a peer that may be alive. Once the FIN is out the kernel has all the output,
   * and is left to deliver it. Before that, an RST keeps a cut stream from looking whole.
   */
  giveUp(info: CloseInfo): void {
    this.#release(info, !this.#outbox.finished);
  }

  #break(failure: CloseInfo): void {
    this.#phase = "broken";
    this.#failure = failure;
    this.#outbox.fail(failure);
    this.#startLinger();
    this.settle(failure);
    this.regulate();
  }

  #beginClose(info: CloseInfo, refusal: string): void {
    if (this.#phase !== "open") return;
    this.#phase = "closing";
    // Draining discards input, unless the peer has finished and what is left is known to fit.
    if (!this.#peerFinished) this.#inbox.seal(info);
    this.#startLinger();
    this.#outbox.end(this.closeInfo ?? info, refusal);
    this.settle(info);
    this.regulate();
  }

  #startLinger(): void {
    if (this.#phase === "released") return;
    this.#timers?.closing();
    if (this.#linger !== undefined) return this.#linger.advanced();
    this.#linger = new Linger({
      flushing: () => this.#outbox.busy || this.#bothFinished,
      closing: () => this.#phase !== "open",
      sample: () => this.#finalAck?.socket?.sample() ?? this.#monitor.sample(),
      expire: () => {
        const info = closeInfo("timeout", "timer");
        if (this.#outbox.busy || this.#phase !== "open") this.giveUp(info);
        else this.#beginClose(info, AFTER_LINGERING);
      },
    }, this.#settings);
  }

  #releaseIfDone(): void {
    if (!this.#inputOver || !this.#outbox.finished || this.#bothFinished) return;
    this.#bothFinished = true;
    this.#inbox.seal("whole");
    if (this.#finalAck === undefined) return this.#release(undefined, false);
    this.#finalAck.wait((acknowledged) => {
      this.#release(acknowledged ? undefined : closeInfo("reset", "kernel"), false);
    });
    if (this.#phase === "released") return;
    this.#phase = "closing";
    this.#startLinger();
    this.settle(closeInfo("eof", "read"));
    this.regulate();
  }

  #cut(info: CloseInfo): void {
    this.#release(info, true);
  }

  /** Frees the socket. Without a `failure`, both sides have finished in order. */
  #release(failure: CloseInfo | undefined, reset: boolean): void {
    if (this.#phase === "released") return;
    this.#phase = "released";
    this.#failure ??= failure;
    const info = this.#failure ?? closeInfo("eof", "read");
    this.capsBackOff(false);
    if (reset && this.#transport.resetsByKernel) this.#monitor.reset();
    for (const part of [this.#timers, this.#linger, this.#finalAck]) part?.stop();
    this.#salvage?.cancel();
    this.#linger = undefined;
    this.#monitor.stop(false);
    this.#unfollow?.();
    this.#transport.release(reset ? info : undefined);
    this.#setRef(false);
    this.#outbox.fail(info);
    this.#inbox.seal(info);
    this.#inbox.unread.retire();
    this.#released?.resolve({ clean: this.#wasClean() });
    this.observer?.released();
    this.settle(info);
  }

  #wasClean(): boolean {
    return this.#failure === undefined;
  }

  #setRef(ref: boolean): void {
    if (ref !== this.#ref) refProcess(this.#ref = ref);
  }
}

function overLimit(queued: number, limit: number): CloseInfo {
  const message = `Cannot write: ${queued} bytes are queued, and "writeLimit" is ${limit}`;
  return closeInfo("error", "write", systemError("ERR_WRITE_LIMIT", message));
}
