import { hasMethods, isObject } from "../../core/base/arguments.ts";
import { Timer } from "../../core/base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import { ONE_TURN } from "../../core/base/deadline.ts";
import type { RequestTarget } from "../../core/request/exchange.ts";
import { abortReason } from "../../core/peer/hangup_error.ts";
import { ignore } from "../../core/base/promises.ts";
import type { ResponseBody } from "../../core/request/response_body.ts";
import { followSignal } from "../../core/base/shared_signal.ts";
import type { TargetEvents } from "../../core/watch/target.ts";
import { whenFinished } from "./streams.ts";

/** Frameworks make requests of their own, which are not instances of the global class. */
export function isRequest(value: unknown): value is Request {
  return isObject(value) && typeof value.url === "string" && hasMethods(value, "arrayBuffer") &&
    "signal" in value;
}

const NO_SOCKET = { socketName: (): undefined => undefined };
const anchors = new WeakMap<object, object>();

/** A `Request` from a server that Hangup does not know, of which only its own signal tells. */
export class AnyRequest implements RequestTarget {
  readonly socket = NO_SOCKET;
  /** Held, because a copied request stops following its source's signal once collected. */
  readonly #request: Request;
  #events!: TargetEvents;
  #unfollow: (() => void) | undefined;
  #stream: ReadableStream | undefined;
  /** What the watch's signal and promise hold, until the watch ends. */
  #anchor: { target?: AnyRequest } | undefined;

  constructor(request: Request) {
    this.#request = request;
  }

  start(events: TargetEvents): void {
    const { signal } = this.#request;
    const aborted = (): void => events.peerLost(closeInfo("gone", "runtime", signal.reason));
    this.#events = events;
    if (signal.aborted) aborted();
    else this.#unfollow = followSignal(signal, aborted);
  }

  stop(info: CloseInfo | undefined): void {
    this.#unfollow?.();
    if (this.#anchor !== undefined) delete this.#anchor.target;
    // A server that has begun to read the stream cancels it by itself.
    if (info?.reason === "gone" && this.#stream?.locked === false) {
      this.#stream.cancel(abortReason(info)).catch(ignore);
    }
  }

  heldBy(handle: object): void {
    anchors.set(handle, this.#anchor ??= { target: this });
  }

  sending(body: ResponseBody): void {
    const events = this.#events;
    if (body.kind !== "stream" || body.native) return events.ended(COMPLETE);
    this.#stream = body.stream;
    whenFinished(body.stream, (failure) => {
      if (failure !== undefined) return events.ended(failure);
      // A cancelled stream finishes too, and the server may abort its signal just after that.
      new Timer(() => events.ended(COMPLETE)).after(ONE_TURN);
    });
  }
}
