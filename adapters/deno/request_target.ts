import type { KernelSocket, SocketName } from "../../core/detect/kernel.ts";
import type { MonitoredSocket } from "../../core/detect/peer_monitor.ts";
import type { RequestTarget } from "../../core/request/exchange.ts";
import { InferredEnding } from "../../core/request/inferred_ending.ts";
import type { Progress } from "../../core/watch/progress.ts";
import type { ResponseBody } from "../../core/request/response_body.ts";
import type { TargetEvents } from "../../core/watch/target.ts";
import { whenFinished } from "../web/streams.ts";
import { observeClose, type ServedRequest, wasClosedBySource } from "./internals.ts";

/** A request to `Deno.serve`. On HTTP/1, Deno calls `close` and `onCancel` however it ended. */
export class DenoRequest implements RequestTarget, MonitoredSocket {
  readonly socket: MonitoredSocket = this;
  readonly #request: Request;
  readonly #served: ServedRequest;
  #ending!: InferredEnding;
  #name: SocketName | undefined;
  #listening = false;
  #closed = false;

  constructor(request: Request, served: ServedRequest) {
    this.#request = request;
    this.#served = served;
  }

  start(events: TargetEvents): void {
    this.#ending = new InferredEnding(events);
    observeClose(this.#served, this);
  }

  stop(): void {
    this.#ending?.stop();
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
    this.#served.onCancel(() => this.#ending.cancelled());
  }

  peek(): void {
    this.monitoringStarted();
  }

  socketFound(socket: KernelSocket | undefined): void {
    this.#ending.socketFound(socket);
  }

  progress(): Progress {
    return this.#ending.progress();
  }

  sending(body: ResponseBody, response: Response): void {
    if (!this.#ending.sending(this.#request, body, response)) return;
    this.monitoringStarted();
    if (body.kind !== "stream" || body.native) return;
    whenFinished(body.stream, (failure) => {
      this.#ending.streamFinished(failure, wasClosedBySource(body.stream) === false);
    });
  }

  closed(success: boolean): void {
    this.#closed = true;
    this.#ending.closed(success);
  }
}
