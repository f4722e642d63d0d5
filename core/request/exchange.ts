import { type CloseInfo, closeInfo, COMPLETE } from "../peer/close_info.ts";
import { Timer } from "../base/clock.ts";
import { ONE_TURN } from "../base/deadline.ts";
import { abortReason, isHangup } from "../peer/hangup_error.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import { ProbedStream } from "./probed_stream.ts";
import { ignore, isThenable } from "../base/promises.ts";
import { type BodyInspector, headOf, probePayload, type ResponseBody } from "./response_body.ts";
import type { Settings } from "../peer/settings.ts";
import type { WatchTarget } from "../watch/target.ts";
import { WatchMachine, type WatchOwner } from "../watch/watch_machine.ts";

/** nginx's status for a request whose client has left. It is for logs: nobody receives it. */
const CLIENT_CLOSED = 499;

/** A request to a fetch handler, as the adapter for its server presents it. */
export interface RequestTarget extends WatchTarget {
  /**
   * The server is about to get `response`. Reports how that ends. A target that sees the response
   * by other means, as a node:http one does, has no such method.
   */
  sending?(body: ResponseBody, response: Response): void;
}

/**
 * One call of a fetch handler. The server gets the handler's own `Response`, unless that is a
 * stream which `writeProbe` can probe.
 */
export class Exchange implements WatchOwner {
  readonly watch: WatchMachine;
  readonly #request: Request;
  readonly #target: RequestTarget;
  readonly #inspect: BodyInspector;
  #streaming = false;
  #probed: ProbedStream | undefined;

  constructor(
    request: Request,
    target: RequestTarget,
    inspect: BodyInspector,
    settings: Settings,
    loadKernel: KernelLoader,
  ) {
    this.#request = request;
    this.#target = target;
    this.#inspect = inspect;
    this.watch = new WatchMachine(target, settings, loadKernel, this);
  }

  /** Takes what the handler returned, and gives what the server should get. */
  returned(result: unknown): unknown {
    const answer = isThenable(result)
      ? result.then((value) => this.#respond(value), (error) => this.fail(error))
      : this.#respond(result);
    this.watch.monitor();
    return answer;
  }

  #respond(result: unknown): unknown {
    const { watch } = this;
    if (!watch.active) {
      this.#abandon(result);
      return result;
    }
    if (this.#target.sending === undefined) {
      this.#streaming = true;
      return result;
    }
    const body = this.#inspect(result);
    if (body.kind === "refused") watch.ended(closeInfo("error", "caller", new TypeError(body.why)));
    else if (body.kind === "none") watch.ended(COMPLETE);
    else if (body.kind === "stream") return this.#stream(body, result as Response);
    else this.#target.sending(body, result as Response);
    return result;
  }

  /** Takes what the handler threw, and throws it on unless it only says that the client left. */
  fail(error: unknown): Response | Promise<Response> {
    // Reading the body fails when the client leaves, and may be the first sign of that.
    if (!this.watch.active || !this.#request.bodyUsed) return this.#failed(error);
    return this.watch.probe().then(() => this.#failed(error));
  }

  /**
   * A server that has not noticed the departure would hold a vanished client's socket, or a quiet
   * stream, for ever. Any other response is left to go out: a client that sent FIN may still read.
   */
  watchEnded(info: CloseInfo | undefined): void {
    this.#probed?.stopProbing();
    if (info?.detectedBy !== "kernel") return;
    if (this.#streaming || info.reason === "timeout") this.watch.destroyTarget(info);
  }

  #stream(body: ResponseBody & { kind: "stream" }, response: Response): Response {
    if (this.#request.method === "HEAD") {
      this.watch.ended(COMPLETE);
      return response;
    }
    this.#streaming = true;
    const { writeProbe } = this.watch.settings;
    const head = writeProbe && !body.finite ? headOf(this.#request, response) : undefined;
    if (head !== undefined && probePayload(head, writeProbe!) !== undefined) {
      const { stream } = this.#probed = new ProbedStream(body.stream, head, writeProbe!);
      body = { kind: "stream", stream };
      response = new Response(stream, response);
    }
    this.#target.sending!(body, response);
    return response;
  }

  /** Some servers never look at a response whose client has left, and its source would run on. */
  #abandon(result: unknown): void {
    const info = this.watch.closeInfo;
    if (info === undefined || info === COMPLETE) return;
    const body = this.#inspect(result);
    if (body.kind !== "stream" || body.finite) return;
    // A server refuses a stream that is cancelled already, so it gets the first turn.
    new Timer(() => {
      if (!body.stream.locked) body.stream.cancel(abortReason(info)).catch(ignore);
      else if (info.detectedBy === "kernel") this.watch.destroyTarget(info);
    }).after(ONE_TURN);
  }

  #failed(error: unknown): Response {
    const departed = this.watch.closeInfo !== undefined;
    if (departed && isHangup(error)) return new Response(null, { status: CLIENT_CLOSED });
    this.watch.ended(closeInfo("error", "caller", error));
    throw error;
  }
}
