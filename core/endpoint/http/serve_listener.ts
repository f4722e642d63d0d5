import { Deferred } from "../../base/promises.ts";
import type { KernelLoader } from "../../detect/kernel.ts";
import type { CloseInfo } from "../../peer/close_info.ts";
import type { Address } from "../../peer/peer.ts";
import type { Settings } from "../../peer/settings.ts";
import type { WatchRecord } from "../../watch/watch_record.ts";
import { BaseListener } from "../base_listener.ts";
import { RefusalDrain } from "./refusal_drain.ts";
import { nextTurn } from "../../base/clock.ts";
import { type Place, Ring } from "../../base/lists.ts";

/** An upload this small has arrived with its head, or fits in what the server reads anyway. */
const SMALL_UPLOAD = 16 * 1024;

/** A runtime's own server for fetch handlers, as an adapter presents it. It shows no connection. */
export interface ServeHost {
  readonly address: Address;
  /** Whether a handler's second argument can have come from this server. */
  owns(info: unknown): boolean;
  /** Stops accepting, and closes idle connections. Resolves when the last connection has closed. */
  stop(): Promise<unknown>;
  /** Whether `stop` makes it impossible to read the body of a request in flight. */
  readonly stopFailsUploads: boolean;
  /** Ends every connection, if the server can. Returns how many of those had been upgraded. */
  cut(): number;
  /** The same response with `Connection: close`, or as it is where that would change more. */
  markLast(response: Response): Response;
}

/** The `Listener` of an adopted `Deno.serve` or `Bun.serve`. It learns of requests from their handler. */
export class ServeListener extends BaseListener {
  readonly #host: ServeHost;
  readonly #settings: Settings;
  readonly #requests = new Ring<WatchRecord>();
  #requestCount = 0;
  /** The requests that may still read a body. */
  readonly #uploads = new Set<WatchRecord>();
  #stopping: "no" | "wanted" | "begun" | "done" = "no";
  readonly #stopped = new Deferred<void>();

  constructor(host: ServeHost, settings: Settings, loadKernel: KernelLoader) {
    super(settings, loadKernel);
    this.#host = host;
    this.#settings = settings;
    this.shutdown.beginOnAbort(settings.signal);
  }

  get bound(): Address {
    return this.#host.address;
  }

  get connections(): number {
    return this.#requestCount;
  }

  /** Resolves when the server has stopped. */
  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  // What the handler's wrapper calls.

  owns(info: unknown): boolean {
    return this.#host.owns(info);
  }

  requestStarted(watch: WatchRecord, request: Request): Place<WatchRecord> {
    this.#requestCount++;
    this.shutdown.peerArrived();
    if (this.#host.stopFailsUploads && !isBodiless(request.method)) this.#uploads.add(watch);
    return this.#requests.add(watch);
  }

  requestEnded(place: Place<WatchRecord>): void {
    place.leave();
    this.#requestCount--;
    const wasUpload = this.#uploads.size > 0 && this.#uploads.delete(place.item);
    if (wasUpload && this.#stopping === "wanted") nextTurn(() => this.#stop());
    this.shutdown.connectionClosed();
    this.#resolveIfOver();
  }

  /** Gives the response that the server should send. */
  answering(watch: WatchRecord, request: Request, response: Response): Response {
    const { status } = response;
    if (status === 101) return response;
    if (status >= 300 && mayBeUploading(request)) {
      RefusalDrain.begin(watch.machine.findSocketNow(), this.#settings);
    }
    return this.shutdown.stage === "serving" ? response : this.#host.markLast(response);
  }

  // What the shutdown calls. The server stops accepting and closes idle connections in one step.

  beginDrain(): void {}

  stopAccepting(): Promise<void> {
    return this.#stopped.promise;
  }

  closeIdle(): void {
    this.#stopping = "wanted";
    this.#stop();
  }

  cutAll(info: CloseInfo): number {
    const requests = this.#requests.items();
    for (const watch of requests) {
      const socket = watch.machine.findSocketNow();
      watch.ended(info);
      socket?.reset(true);
    }
    this.#stop();
    this.#stopped.resolve();
    return requests.length + this.#host.cut();
  }

  drained(): void {}

  #stop(): void {
    if (this.#stopping !== "wanted" || this.#uploads.size > 0) return;
    this.#stopping = "begun";
    const stopped = (): void => {
      this.#stopping = "done";
      this.#resolveIfOver();
    };
    this.#host.stop().then(stopped, stopped);
  }

  /** A request that middleware kept from its handler until now can end after its connection. */
  #resolveIfOver(): void {
    if (this.#stopping === "done" && this.#requestCount === 0) this.#stopped.resolve();
  }
}

function mayBeUploading({ method, headers }: Request): boolean {
  if (isBodiless(method)) return false;
  return Number(headers.get("content-length")) > SMALL_UPLOAD || headers.has("transfer-encoding");
}

function isBodiless(method: string): boolean {
  return method === "GET" || method === "HEAD";
}
