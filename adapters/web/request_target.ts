import { hasMethods, isObject } from "../../core/base/arguments.ts";
import { nextTurn, Timer } from "../../core/base/clock.ts";
import { ONE_TURN } from "../../core/base/deadline.ts";
import { followSignal } from "../../core/base/shared_signal.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import { abortReason } from "../../core/peer/hangup_error.ts";
import { isEventStream } from "../../core/request/response_body.ts";
import { cancelIfDropped } from "../../core/request/unread_response.ts";
import type { Progress } from "../../core/watch/progress.ts";
import type { RequestTarget, TargetEvents } from "../../core/watch/target.ts";
import { headersOf, whenFinished } from "./streams.ts";

/** Frameworks make requests of their own, which are not instances of the global class. */
export function isRequest(value: unknown): value is Request {
  return isObject(value) && typeof value.url === "string" && hasMethods(value, "arrayBuffer") &&
    "signal" in value;
}

const NO_SOCKET = { socketName: (): undefined => undefined };
const anchors = new WeakMap<object, object>();

/** A `Request` from a server that Hangup does not know, of which only its own signal tells. */
export class AnyRequest implements RequestTarget {
  readonly kind = "request";
  readonly socket = NO_SOCKET;
  readonly streaming = false;
  readonly multiplexed = false;
  /** Held, because a copied request stops following its source's signal once collected. */
  readonly #request: Request;
  readonly #bodiesAreStreams: boolean;
  #events!: TargetEvents;
  #unfollow: (() => void) | undefined;
  #response: Response | undefined;
  /** Whether the server has a response at which it is too early to look. */
  #unexamined = false;
  /** What the watch's signal and promise hold, until the watch ends. */
  #anchor: { target?: AnyRequest } | undefined;

  /** Unless `bodiesAreStreams`, asking for a body before the server has it changes how it is sent. */
  constructor(request: Request, bodiesAreStreams: boolean) {
    this.#request = request;
    this.#bodiesAreStreams = bodiesAreStreams;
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
    if (info?.reason === "gone" && this.#response) {
      cancelIfDropped(this.#response, abortReason(info));
    }
  }

  heldBy(handle: object): void {
    anchors.set(handle, this.#anchor ??= { target: this });
  }

  /** Such a server may abort its signal after a success too, the moment that it has a body in memory. */
  progress(): Progress {
    return this.#unexamined && this.#response!.bodyUsed ? "sent" : "open";
  }

  waiting(): void {}
  monitoringStarted(): void {}
  socketFound(): void {}

  streamToRelay(
    response: Response,
    wanted: (headers: Headers) => boolean,
    mayGuess: boolean,
  ): ReadableStream | undefined {
    const headers = headersOf(response);
    const safe = this.#bodiesAreStreams || (mayGuess && isEventStream(headers.get("content-type")));
    return safe && wanted(headers) ? response.body ?? undefined : undefined;
  }

  sending(response: Response | undefined): void {
    if (response === undefined || this.#request.method === "HEAD") {
      return this.#events.ended(COMPLETE);
    }
    this.#response = response;
    if (this.#bodiesAreStreams) return this.#follow(response);
    this.#unexamined = true;
    nextTurn(() => this.#follow(response));
  }

  #follow({ body }: Response): void {
    const events = this.#events;
    this.#unexamined = false;
    if (!body) return events.ended(COMPLETE);
    whenFinished(body, (failure) => {
      if (failure !== undefined) return events.ended(failure);
      // A cancelled stream finishes too, and the server may abort its signal just after that.
      new Timer(() => events.ended(COMPLETE)).after(ONE_TURN);
    });
  }
}
