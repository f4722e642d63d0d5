import { hasMethods } from "../base/arguments.ts";
import { Timer } from "../base/clock.ts";
import { isThenable } from "../base/promises.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../peer/close_info.ts";
import { abortReason, isHangup } from "../peer/hangup_error.ts";
import type { Settings } from "../peer/settings.ts";
import type { RequestTarget, ResponseTarget } from "../watch/target.ts";
import { type WatchOwner, WatchRecord } from "../watch/watch_record.ts";
import { RelayedStream } from "./relayed_stream.ts";
import { cancelIfDropped } from "./unread_response.ts";
import type { Backlog } from "../detect/send_timeout.ts";
import { headOf, isEventStream, probePayload } from "./response_body.ts";
import { NO_MEMBERS, type Place } from "../base/lists.ts";

/** nginx's status for a request whose client has left. It is for logs: nobody receives it. */
const CLIENT_CLOSED = 499;

const RESET_NOTICED = 50;

export const NOT_A_RESPONSE = "The handler did not return a response that can be sent";

/** The listener of an adopted server, which follows its requests and has a say in their answers. */
export interface ExchangeObserver {
  requestStarted(watch: WatchRecord, request: Request): Place<WatchRecord>;
  answering(watch: WatchRecord, request: Request, response: Response): Response;
  requestEnded(place: Place<WatchRecord>): void;
}

/**
 * One call of a fetch handler. The server gets the handler's own `Response`, unless that is a
 * stream which `writeProbe` or `sendTimeout` has to relay.
 */
export class Exchange implements WatchOwner {
  readonly watch: WatchRecord;
  readonly #request: Request;
  /** On a framework's Node server, the node:http response shows all that happens. */
  readonly #target: RequestTarget | ResponseTarget;
  readonly #observers: readonly ExchangeObserver[];
  /** One with each observer, until the watch ends. */
  #places: readonly Place<WatchRecord>[] = NO_MEMBERS;
  #answered = false;
  #response: Response | undefined;
  #relay: RelayedStream | undefined;

  constructor(
    request: Request,
    target: RequestTarget | ResponseTarget,
    settings: Settings,
    loadKernel: KernelLoader,
    observers: readonly ExchangeObserver[],
  ) {
    this.#observers = observers;
    this.#request = request;
    this.#target = target;
    this.watch = new WatchRecord(target, settings, loadKernel, this);
    if (observers.length > 0) {
      this.#places = observers.map((it) => it.requestStarted(this.watch, request));
    }
  }

  /** Takes what the handler returned, and gives what the server should get. */
  returned(result: unknown): unknown {
    const later = isThenable(result);
    const answer = later
      ? result.then((value) => this.#respond(value), (error) => this.#rejected(error))
      : this.#respond(result);
    if (later && this.#target.kind === "request") this.#target.waiting();
    this.watch.monitor();
    return answer;
  }

  /** Takes what the handler threw, and throws it on unless it only says that the client left. */
  fail(error: unknown): Response {
    const departed = this.watch.closeInfo !== undefined;
    if (departed && isHangup(error)) return new Response(null, { status: CLIENT_CLOSED });
    this.watch.ended(closeInfo("error", "caller", error));
    throw error;
  }

  /**
   * A server that has not noticed the departure would hold a vanished client's socket, or a quiet
   * stream, for ever. Any other response is left to go out: a client that sent FIN may still read.
   */
  watchEnded(info: CloseInfo | undefined): void {
    this.#relay?.stopProbing();
    if (info?.detectedBy === "timer" && this.watch.settings.destroy) {
      // A server logs a stream that fails, so it first gets the time to notice a reset socket.
      new Timer(() => this.#relay?.fail(abortReason(info))).after(RESET_NOTICED);
    }
    const places = this.#places;
    this.#places = NO_MEMBERS;
    for (let i = 0; i < places.length; i++) this.#observers[i]!.requestEnded(places[i]!);
    if (info?.detectedBy !== "kernel") return;
    const target = this.#target;
    const streaming = target.kind === "request" ? target.streaming : this.#answered;
    if (streaming || info.reason === "timeout") this.watch.machine.destroyTarget(info);
  }

  /** Whether its handler is done, and has left nothing that a later one should share. */
  isSpent(): boolean {
    const target = this.#target;
    const info = this.watch.closeInfo;
    if (info !== undefined) return info === COMPLETE || info.reason === "error";
    if (!this.#answered || target.kind !== "request") return this.#answered;
    return !(target.streaming && this.#response?.body?.locked);
  }

  backlog(): Backlog {
    const { bytes, passed } = this.#relay?.backlog() ?? { bytes: 0, passed: NaN };
    const multiplexed = this.#target.kind === "request" && this.#target.multiplexed;
    return { bytes, passed, ownsSocket: this.#answered && !multiplexed && bytes === 0 };
  }

  #respond(result: unknown): unknown {
    const target = this.#target;
    // A `(req, res)` handler of node:http answers through `res`, whenever it likes.
    this.#answered = target.kind === "request" || hasMethods(result, "arrayBuffer");
    this.watch.lookNow();
    if (!this.watch.active) this.#abandon(result);
    else if (target.kind === "request") {
      const refusal = result === undefined ? undefined : whyRefused(result);
      if (refusal === undefined) return this.#send(target, result as Response | undefined);
      this.watch.ended(closeInfo("error", "caller", new TypeError(refusal)));
    }
    return result;
  }

  #send(target: RequestTarget, response: Response | undefined): Response | undefined {
    response &&= this.#relayed(target, response);
    for (const observer of this.#observers) {
      response &&= observer.answering(this.watch, this.#request, response);
    }
    target.sending(response);
    return this.#response = response;
  }

  #relayed(target: RequestTarget, response: Response): Response {
    const { writeProbe, sendTimeout } = this.watch.settings;
    if (sendTimeout === Infinity && writeProbe === undefined) return response;
    if (this.#request.method === "HEAD") return response;
    const head = (headers: Headers) => headOf(this.#request, response.status, headers);
    const wanted = (headers: Headers): boolean =>
      (writeProbe !== undefined && probePayload(head(headers), writeProbe) !== undefined) ||
      (sendTimeout !== Infinity && this.#needsTiming(target, response, headers));
    const source = target.streamToRelay(response, wanted, writeProbe !== undefined);
    if (source === undefined || source.locked) return response;
    this.#relay = new RelayedStream(source, head(response.headers), () => this.watch.settings);
    return new Response(this.#relay.stream, response);
  }

  /** Whether only a relay can show a stall, and would leave the head as it is. */
  #needsTiming(target: RequestTarget, { url }: Response, headers: Headers): boolean {
    // A server may know better than the header whether the body of a `fetch` is still encoded.
    if (url && headers.has("content-encoding")) return false;
    if (target.multiplexed !== undefined) {
      return target.multiplexed || !this.watch.machine.findSocketNow();
    }
    // The server that hides its protocol also derives headers from a file's stream, if it gets that.
    const type = headers.get("content-type");
    if (type === null || headers.has("content-length")) return false;
    return isEventStream(type) || !this.watch.machine.findSocketNow();
  }

  #abandon(result: unknown): void {
    const info = this.watch.closeInfo;
    if (info === undefined || info === COMPLETE || whyRefused(result) !== undefined) return;
    const response = result as Response;
    const target = this.#target;
    if (target.kind === "request") target.sending(response);
    cancelIfDropped(response, abortReason(info), () => {
      if (info.detectedBy === "kernel" && (target.kind !== "request" || target.streaming)) {
        this.watch.machine.destroyTarget(info);
      }
    });
  }

  /**
   * Reading the body fails when the client leaves, and may be the first sign of that. The request is
   * not asked whether it was read, since on Deno the question changes how the connection goes on.
   */
  #rejected(error: unknown): Response | Promise<Response> {
    const { method } = this.#request;
    if (!this.watch.active || method === "GET" || method === "HEAD") return this.fail(error);
    return this.watch.probe().then(() => this.fail(error));
  }
}

/** Why no server can send this. Frameworks have responses of their own, so its class proves nothing. */
function whyRefused(result: unknown): string | undefined {
  try {
    const { status, type, bodyUsed } = result as Response;
    if (typeof (result as Response).arrayBuffer !== "function" || !status || type === "error") {
      return NOT_A_RESPONSE;
    }
    return bodyUsed ? "The body is already in use" : undefined;
  } catch {
    // The getters of a real response throw for an object that only inherits them.
    return NOT_A_RESPONSE;
  }
}
