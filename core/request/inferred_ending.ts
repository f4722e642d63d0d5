import { nextTurn } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import { DONE } from "../base/promises.ts";
import type { KernelSocket } from "../detect/kernel.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../peer/close_info.ts";
import type { Progress } from "../watch/progress.ts";
import type { TargetEvents } from "../watch/target.ts";
import { Delivery } from "./delivery.ts";

const GONE = /* @__PURE__ */ closeInfo("gone", "runtime");

/**
 * How much of its progress a response's body shows.
 *
 * - `"open"`: a stream that the server reads to its end, and that has not ended.
 * - `"opaque"`: any other stream. It has ended, is read natively, or is read only up to a length.
 * - `"memory"`: a large body in memory, with which the server says that it is done at once.
 */
type BodyState = "open" | "opaque" | "memory";

/** What a server shows of a stream once it has the response. */
export interface StreamFacts {
  readonly open: boolean;
  /** A size that the whole response is sure to reach on the wire. */
  readonly leastBytes: number;
  /** The promised length, if the server reads on after it. A client need not wait for the end. */
  readonly enoughBytes: number | undefined;
  /** How much of the stream the server has read, if it shows that. */
  readonly takenBytes: (() => number) | undefined;
}

/**
 * Works out how a response ended, for a server that signals both "closed" and "cancelled" after a
 * success and after a departure alike. In order of trust, three things tell those apart:
 *
 * 1. A departure cancels the request before it is closed.
 * 2. A stream that its source has not ended when the request is closed was cut.
 * 3. The socket has output that was never sent.
 *
 * Without any of them the response is complete, so a missing sign never raises a false alarm.
 */
export class InferredEnding {
  readonly #events: TargetEvents;
  #socket: KernelSocket | undefined;
  #body: BodyState | undefined;
  #examine: (() => StreamFacts) | undefined;
  #stream: StreamFacts | undefined;
  /** No more than the socket had carried before this response. */
  #earlierBytes = 0;
  #failure: CloseInfo | undefined;
  /** What the head has promised. */
  #leastBytes = 0;
  /** What large chunks have added up to. */
  #leastRead = 0;
  #delivery: Delivery | undefined;
  /** A response that ends within the poll that began it gets the two signals in the wrong order. */
  #firstPoll: Deadline | undefined;
  #orderHolds = false;
  #hiddenCancels: Deadline | undefined;
  #trustsOrderAlone = false;
  /** Middleware may hold a stream for a while before the server takes it, or replace it. */
  #taken = false;
  #cancelledUntaken = false;
  #finished = false;
  #closed = false;
  #stopped = false;

  constructor(events: TargetEvents) {
    this.#events = events;
  }

  stop(): void {
    this.#stopped = true;
    this.#firstPoll?.cancel();
    this.#hiddenCancels?.cancel();
    this.#delivery?.stop();
  }

  progress(): Progress {
    if (this.#body === undefined || this.#body === "open") return "open";
    const sent = this.#body === "memory"
      ? this.#delivery?.isDrained(this.#leastBytes)
      : this.#mayBeAllTaken();
    return sent ? "sent" : "flushing";
  }

  socketFound(socket: KernelSocket | undefined): void {
    this.#socket = socket;
    this.#followSocket();
  }

  /** A server can close the socket under a long write within the turn, so it is followed at once. */
  sendingLarge(bytes: number, leastBytes: number): void {
    this.#leastRead += leastBytes;
    if (this.#socket === undefined && !this.#stopped) this.#events.findSocket(bytes);
    if (!this.#stopped) this.#delivery ??= this.#socket && new Delivery(this.#socket);
  }

  /** For a long stream, before the server has it. */
  expect(bytes: number): void {
    this.sendingLarge(bytes, 0);
    this.#earlierBytes = this.#socket?.counters()?.bytesAcked ?? 0;
  }

  /** `leastBytes` is a size that the whole response is sure to reach on the wire. */
  sendingMemory(bytes: number, leastBytes: number): void {
    this.#body = "memory";
    this.#leastBytes = leastBytes;
    if (this.#socket !== undefined) this.#followSocket();
    else if (!this.#events.findSocket(bytes)) this.#report(false);
  }

  /** `examine` is called a turn after the stream is taken, when the server has the response. */
  sendingStream(examine: () => StreamFacts): void {
    this.#body = "opaque";
    this.#examine = examine;
  }

  streamTaken(): void {
    if (this.#taken) return;
    this.#taken = true;
    // The server is on the stack, and a listener might lock the stream under it.
    if (this.#cancelledUntaken) return void DONE.then(() => this.#report(true));
    nextTurn(() => {
      this.#examineNow();
      this.#useSocket();
      if (this.#stopped || this.#body === "open" || this.#finished) return;
      this.#firstPoll = Deadline.after(0, () => this.#orderHolds = true);
    });
  }

  /** A stream that the server cancels will look finished, so only the order of the signals tells. */
  cancelsAreHidden(): void {
    this.#hiddenCancels ??= Deadline.after(0, () => this.#trustsOrderAlone = true);
  }

  streamFinished(failure: CloseInfo | undefined): void {
    this.#failure = failure;
    this.#finished = true;
    this.#body = "opaque";
    // Most streams that end are closed within the turn, and are not worth a search.
    nextTurn(() => this.#useSocket());
  }

  closed(success: boolean): void {
    this.#closed = true;
    this.#examineNow();
    if (!success) this.#report(true);
    else if (this.#body === "open") this.#reportIfStillOpen();
    else if (this.#body !== "memory") this.#report(false);
    else this.#awaitIdle();
  }

  cancelled(): void {
    if (this.#body === "memory") return this.#closed ? this.#report(false) : undefined;
    if (this.#body === "opaque" && !this.#taken) {
      return void (this.#cancelledUntaken = !this.#closed);
    }
    this.#examineNow();
    if (this.#closed) return;
    if (this.#body === "open" && this.#trustsOrderAlone) this.#report(true);
    else if (this.#body === "open") this.#reportIfStillOpen();
    else if (this.#body === undefined || (this.#orderHolds && !this.#finished)) this.#report(true);
  }

  /** News that a stream has ended takes a moment, and on a busy server the close can overtake it. */
  #reportIfStillOpen(): void {
    nextTurn(() => {
      if (this.#body === "open" || this.#closed) this.#report(this.#body === "open");
    });
  }

  #examineNow(): void {
    const found = this.#stopped ? undefined : this.#examine?.();
    this.#examine = undefined;
    if (found === undefined) return;
    if (found.open) this.#body = "open";
    if (this.#taken) this.#leastBytes = found.leastBytes;
    this.#stream = found;
  }

  /** What a server does not count, the socket's own count bounds from above. */
  #mayBeAllTaken(): boolean {
    const { enoughBytes, takenBytes } = this.#stream ?? {};
    if (enoughBytes === undefined) return false;
    const written = (): number => (this.#delivery?.bytesWritten() ?? Infinity) - this.#earlierBytes;
    return (takenBytes ?? written)() >= enoughBytes;
  }

  #useSocket(): void {
    if (this.#stopped || this.#body === "open") return;
    if (this.#socket !== undefined) this.#followSocket();
    else this.#events.findSocket(0);
  }

  #report(cut: boolean): void {
    const leastBytes = Math.max(this.#leastBytes, this.#leastRead);
    const gone = (cut && !this.#mayBeAllTaken()) || this.#delivery?.wasCut(leastBytes);
    this.#events.ended(this.#failure ?? (gone ? GONE : COMPLETE));
  }

  #followSocket(): void {
    const mayBeOpen = this.#body === undefined || this.#body === "open" ||
      this.#examine !== undefined;
    if (mayBeOpen || this.#delivery !== undefined || this.#stopped) return;
    this.#delivery = this.#socket && new Delivery(this.#socket);
    if (this.#body !== "memory") return;
    if (this.#delivery === undefined) this.#report(false);
    else this.#awaitIdle();
  }

  /** The socket is idle before the server has a body in memory too, which its close marks. */
  #awaitIdle(): void {
    if (this.#closed && !this.#stopped) this.#delivery?.whenIdle(() => this.#report(false));
  }
}
