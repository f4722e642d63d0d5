import { now } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import type { KernelSocket } from "../detect/kernel.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../peer/close_info.ts";
import { Delivery } from "./delivery.ts";
import type { Progress } from "../watch/progress.ts";
import { fixedLength, headOf, leastBytes, type ResponseBody } from "./response_body.ts";
import type { TargetEvents } from "../watch/target.ts";

/** Following a body in memory takes a search for its socket, which a smaller one is not worth. */
const FOLLOWED_BYTES = 256 * 1024;
const GONE = /* @__PURE__ */ closeInfo("gone", "runtime");

/**
 * Works out how a response ended, for a server that signals "closed" and "cancelled" alike after a
 * success and after a departure. Their order, the body's stream and the socket tell those apart.
 */
export class InferredEnding {
  readonly #events: TargetEvents;
  #socket: KernelSocket | undefined;
  #kind: ResponseBody["kind"] | undefined;
  #failure: CloseInfo | undefined;
  /** Set once the stream can no longer show how far the response has come. */
  #leastBytes: number | undefined;
  #delivery: Delivery | undefined;
  /** A response that ends within the turn that began it gets the signals in the wrong order. */
  #firstTurn: Deadline | undefined;
  #closed = false;
  #stopped = false;

  constructor(events: TargetEvents) {
    this.#events = events;
  }

  stop(): void {
    this.#stopped = true;
    this.#firstTurn?.cancel();
    this.#delivery?.stop();
  }

  progress(): Progress {
    if (this.#leastBytes === undefined) return "open";
    return this.#kind === "memory" && this.#delivery?.isDrained() ? "sent" : "flushing";
  }

  socketFound(socket: KernelSocket | undefined): void {
    this.#socket = socket;
    this.#followSocket();
  }

  /** Returns whether the ending is still to come. */
  sending(request: Request, body: ResponseBody, response: Response): boolean {
    this.#kind = body.kind;
    if (body.kind === "stream") {
      const due = now();
      this.#firstTurn = new Deadline(() => due, () => this.#firstTurn = undefined, false);
      const length = fixedLength(headOf(request, response));
      // The server reads a native stream unseen, and stops reading any at the promised length.
      if (body.native || body.finite || length !== undefined) {
        const encoded = response.headers.has("content-encoding");
        this.#useSocket(leastBytes(request, encoded ? 0 : length), true);
      }
    } else if (
      body.kind === "memory" && body.length! > FOLLOWED_BYTES && request.method !== "HEAD"
    ) {
      this.#useSocket(leastBytes(request, body.length), true);
    } else this.#events.ended(COMPLETE);
    return !this.#stopped;
  }

  /** `cancelled` says that the server stopped the stream, and its source had not ended it. */
  streamFinished(failure: CloseInfo | undefined, cancelled: boolean): void {
    this.#failure = failure;
    if (!cancelled) this.#useSocket(this.#leastBytes ?? 0, false);
  }

  closed(success: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#kind === "stream") this.#report(!success || this.#leastBytes === undefined);
  }

  cancelled(): void {
    if (this.#firstTurn !== undefined && this.#leastBytes !== undefined) return;
    // Only a departure, or a chunk that the server refuses, cancels a request before it is closed.
    if (!this.#closed) this.#report(true);
    else if (this.#kind === "memory") this.#report(false);
  }

  #report(cut: boolean): void {
    this.#events.ended(this.#failure ?? (cut || this.#delivery?.wasCut() ? GONE : COMPLETE));
  }

  /** Leaves the verdict to the socket, which with `urgent` is looked for at once. */
  #useSocket(leastBytes: number, urgent: boolean): void {
    this.#leastBytes = leastBytes;
    if (this.#socket !== undefined) this.#followSocket();
    else if (urgent && !this.#events.findSocket() && this.#kind === "memory") this.#report(false);
  }

  #followSocket(): void {
    if (this.#leastBytes === undefined || this.#delivery !== undefined || this.#stopped) return;
    this.#delivery = this.#socket && new Delivery(this.#socket, this.#leastBytes);
    if (this.#kind !== "memory") return;
    if (this.#delivery === undefined) this.#report(false);
    else this.#delivery.whenIdle(() => this.#report(false));
  }
}
