import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import { Deadline } from "../../core/base/deadline.ts";
import { Delivery } from "../../core/watch/delivery.ts";
import type { RequestTarget } from "../../core/watch/exchange.ts";
import type { KernelSocket, SocketName } from "../../core/detect/kernel.ts";
import {
  fixedLength,
  headOf,
  leastBytes,
  type ResponseBody,
} from "../../core/watch/response_body.ts";
import type { Progress, TargetEvents } from "../../core/watch/target.ts";
import { observeClose, type ServedRequest, wasClosedBySource } from "./internals.ts";
import { whenFinished } from "../web/streams.ts";

/** Following a body in memory takes a search for its socket, which a smaller one is not worth. */
const FOLLOWED_BYTES = 256 * 1024;
const GONE = /* @__PURE__ */ closeInfo("gone", "runtime");

/**
 * A request to `Deno.serve`. Deno gives two signs, `close` and `onCancel`, and on HTTP/1 it gives
 * both however the response ended. Their order, the stream and the socket say the rest.
 */
export class DenoRequest implements RequestTarget {
  readonly finSent = undefined;
  readonly unreadBytes = 0;
  readonly seesClose = false;
  readonly #request: Request;
  readonly #served: ServedRequest;
  #events!: TargetEvents;
  #name: SocketName | undefined;
  #socket: KernelSocket | undefined;
  #body: ResponseBody | undefined;
  #failure: CloseInfo | undefined;
  /** Set once the stream can no longer show how far the response has come. */
  #leastBytes: number | undefined;
  #delivery: Delivery | undefined;
  /** Runs while a response may end within the turn that began it, which scrambles Deno's signs. */
  #firstTurn: Deadline | undefined;
  #listening = false;
  #closed = false;
  #stopped = false;

  constructor(request: Request, served: ServedRequest) {
    this.#request = request;
    this.#served = served;
  }

  start(events: TargetEvents): void {
    this.#events = events;
    observeClose(this.#served, this);
  }

  stop(): void {
    this.#stopped = true;
    this.#firstTurn?.cancel();
    this.#delivery?.stop();
  }

  /** Deno does not give the local address, and the `Host` header is the client's to choose. */
  socketName(): SocketName | undefined {
    if (this.#name !== undefined || this.#closed) return this.#name;
    const { hostname, port } = this.#served.remoteAddr;
    if (hostname !== undefined && port !== undefined) this.#name = { remote: { hostname, port } };
    return this.#name;
  }

  monitoringStarted(): void {
    if (this.#listening || this.#closed) return;
    this.#listening = true;
    this.#served.onCancel(() => this.#cancelled());
  }

  peek(): void {
    this.monitoringStarted();
  }

  socketFound(socket: KernelSocket | undefined): void {
    this.#socket = socket;
    this.#followSocket();
  }

  progress(): Progress {
    if (this.#leastBytes === undefined) return "open";
    return this.#body?.kind === "memory" && this.#delivery?.isDrained() ? "sent" : "flushing";
  }

  sending(body: ResponseBody, response: Response): void {
    const request = this.#request;
    if (body.kind === "memory" && (body.length! <= FOLLOWED_BYTES || request.method === "HEAD")) {
      return this.#events.ended(COMPLETE);
    }
    this.#body = body;
    this.monitoringStarted();
    if (body.kind === "memory") return this.#rely(leastBytes(request, body.length), true);
    if (body.kind !== "stream") return;
    this.#firstTurn = Deadline.after(0, () => this.#firstTurn = undefined);
    const length = fixedLength(headOf(request, response));
    // Deno reads a native stream behind its back, and stops reading any at the promised length.
    if (body.native || body.finite || length !== undefined) {
      this.#rely(leastBytes(request, response.headers.has("content-encoding") ? 0 : length), true);
    }
    if (body.native) return;
    whenFinished(body.stream, (failure) => {
      this.#failure = failure;
      if (wasClosedBySource(body.stream) !== false) this.#rely(this.#leastBytes ?? 0, false);
    });
  }

  closed(success: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    if (this.#body?.kind !== "stream") return;
    this.#report(!success || this.#leastBytes === undefined);
  }

  #cancelled(): void {
    if (this.#firstTurn !== undefined && this.#leastBytes !== undefined) return;
    // Only a departure, or a chunk that Deno refuses, cancels a request before it is closed.
    if (!this.#closed) this.#report(true);
    else if (this.#body?.kind === "memory") this.#report(false);
  }

  #report(cut: boolean): void {
    if (this.#failure !== undefined) this.#events.ended(this.#failure);
    else if (cut || this.#delivery?.wasCut()) this.#events.ended(GONE);
    else this.#events.ended(COMPLETE);
  }

  /** Leaves the verdict to the socket, which with `urgent` is looked for at once. */
  #rely(leastBytes: number, urgent: boolean): void {
    this.#leastBytes = leastBytes;
    if (this.#socket !== undefined) this.#followSocket();
    else if (urgent && !this.#events.findSocket() && this.#body?.kind === "memory") {
      this.#report(false);
    }
  }

  #followSocket(): void {
    if (this.#leastBytes === undefined || this.#delivery !== undefined || this.#stopped) return;
    this.#delivery = this.#socket && new Delivery(this.#socket, this.#leastBytes);
    if (this.#body?.kind !== "memory") return;
    if (this.#delivery === undefined) this.#report(false);
    else this.#delivery.whenIdle(() => this.#report(false));
  }
}
