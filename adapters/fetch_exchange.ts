import { isObject } from "../core/arguments.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../core/close_info.ts";
import { abortReason, isHangup } from "../core/hangup_error.ts";
import type { KernelLoader, KernelSocket } from "../core/kernel.ts";
import { ignore } from "../core/promises.ts";
import type { ResponseHead } from "../core/response_body.ts";
import { ResponseRelay } from "../core/response_relay.ts";
import type { Settings, WriteProbeSettings } from "../core/settings.ts";
import type { Progress, SubjectEvents } from "../core/subject.ts";
import { WatchMachine } from "../core/watch_machine.ts";
import { RequestSubject } from "./fetch_request.ts";

/** nginx's status for a request whose client has left. It is for logs: nobody receives it. */
const CLIENT_CLOSED = 499;

const EXCHANGE = Symbol("hangup");

interface Marked extends Request {
  [EXCHANGE]?: Exchange;
}

/** The watch that `watchHandler` has made for a request, if it has. */
export function watchOf(request: object): WatchMachine | undefined {
  return (request as Marked)[EXCHANGE]?.watch;
}

export function exchangeOf(request: Request): Exchange {
  return (request as Marked)[EXCHANGE]!;
}

/** For each class of request, a prototype that puts the watch's signal in front of the host's. */
const prototypes = new WeakMap<object, object>();

/**
 * One request to a fetch handler, and its response. As it stands it serves any host, and
 * `Deno.serve` and `Bun.serve` each add what they know.
 */
export class Exchange extends RequestSubject {
  watch!: WatchMachine;
  protected relay: ResponseRelay | undefined;
  protected stopped = false;
  /** Whether the host has dropped the response by the time that it aborts its signal. */
  protected readonly abortMeansDropped: boolean = false;
  #base!: object;
  #hostSignal: AbortSignal | undefined;
  #socket: KernelSocket | undefined;

  /** Starts the watch, and makes `request.signal` read as its signal. */
  open(settings: Settings, loadKernel: KernelLoader): void {
    const request: Marked = this.request;
    const base = this.#base = Object.getPrototypeOf(request);
    let prototype = prototypes.get(base);
    if (!prototype) prototypes.set(base, prototype = Object.create(base, this.overrides(base)));
    Object.setPrototypeOf(request, prototype!);
    request[EXCHANGE] = this;
    this.watch = new WatchMachine(this, settings, loadKernel);
    this.watch.start();
  }

  /** The host's signal is left alone until it is needed, since making it can cost a lot. */
  override start(events: SubjectEvents): void {
    this.events = events;
  }

  override stop(info: CloseInfo | undefined): void {
    this.stopped = true;
    super.stop(info);
    if (info !== undefined && info !== COMPLETE) this.relay?.cut(info, this.dropConnection(info));
  }

  /** The host holds the request for as long as it matters, and a held signal must not. */
  override heldBy(): void {}

  matured(): void {
    this.follow(this.hostSignal());
  }

  guarded(socket: KernelSocket, _settings: Settings): void {
    this.#socket = socket;
  }

  peek(): void {
    this.matured();
  }

  progress(): Progress {
    return this.relay?.sent ? "sent" : "open";
  }

  prober(settings: WriteProbeSettings): () => void {
    return () => this.relay?.probe(settings);
  }

  /** Takes what the handler returned, and gives what the host should send. */
  respond(result: unknown): unknown {
    const response = isObject(result) && "headers" in result ? result as unknown as Response : null;
    if (!this.stopped) {
      if (response !== null) return this.send(response);
      // Nothing is what Bun expects after an upgrade, and it reports any other case itself.
      this.events.ended(COMPLETE);
    }
    const info = this.watch.closeInfo;
    if (response === null || info === undefined || response.body?.locked !== false) return result;
    response.body.cancel(abortReason(info)).catch(ignore);
    return new Response(null, { status: CLIENT_CLOSED });
  }

  /** Takes what the handler threw, and throws it on unless it only says that the client left. */
  async fail(error: unknown): Promise<Response> {
    // Reading the body fails when the client leaves, and may be the first to notice.
    if (this.request.bodyUsed) await this.watch.probe();
    const departed = this.watch.closeInfo !== undefined;
    if (departed && isHangup(error)) return new Response(null, { status: CLIENT_CLOSED });
    this.events?.ended(closeInfo("error", "caller", error));
    throw error;
  }

  /** Makes sure that a response goes no further. Returns whether that is certain. */
  protected dropConnection({ detectedBy }: CloseInfo): boolean {
    if (detectedBy === "kernel") this.#socket?.reset();
    return detectedBy === "kernel" || (detectedBy === "runtime" && this.abortMeansDropped);
  }

  protected overrides(_base: object): PropertyDescriptorMap {
    return { signal: { get: watchSignal, configurable: true } };
  }

  protected hostSignal(): AbortSignal {
    return this.#hostSignal ??= Reflect.get(this.#base, "signal", this.request) as AbortSignal;
  }

  protected send(response: Response): Response {
    return response.body === null ? this.complete(response) : this.relayed(response);
  }

  protected complete(response: Response): Response {
    this.events.ended(COMPLETE);
    return response;
  }

  /** The same response, with a relay in its body. `length` is for a body whose length is known. */
  protected relayed(response: Response, length?: number): Response {
    // A body that has been read is an error that the host knows how to report.
    if (response.bodyUsed || response.body!.locked) return this.#unusable(response);
    const headers = new Headers(response.headers);
    if (length !== undefined) headers.set("content-length", String(length));
    this.relay = new ResponseRelay(response.body!, this.headOf(response, headers), this.events);
    const { status, statusText } = response;
    return new Response(this.relay.stream, { status, statusText, headers });
  }

  protected headOf({ status }: Response, headers: Headers): ResponseHead {
    return {
      method: this.request.method,
      status,
      header: (name) => headers.get(name) ?? undefined,
    };
  }

  #unusable(response: Response): Response {
    this.events.ended(closeInfo("error", "caller", new TypeError("The body is already in use")));
    return response;
  }
}

function watchSignal(this: Request): AbortSignal {
  return exchangeOf(this).watch.signal;
}
