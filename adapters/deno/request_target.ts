import { isObject } from "../../core/base/arguments.ts";
import { DONE } from "../../core/base/promises.ts";
import type { KernelLoader, KernelSocket, SocketName } from "../../core/detect/kernel.ts";
import type { MonitoredSocket } from "../../core/detect/peer_monitor.ts";
import { closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import type { Settings } from "../../core/peer/settings.ts";
import { NOT_A_RESPONSE } from "../../core/request/exchange.ts";
import { InferredEnding } from "../../core/request/inferred_ending.ts";
import { isEventStream, leastBytes } from "../../core/request/response_body.ts";
import { UnixClients } from "../../core/request/unix_clients.ts";
import type { Progress } from "../../core/watch/progress.ts";
import type { RequestTarget, TargetEvents } from "../../core/watch/target.ts";
import { builtin, currentProcess } from "../node/builtins.ts";
import { hostSignalOf } from "../web/request_signal.ts";
import {
  dropLegacyWarning,
  peekBody,
  type ServedRequest,
  type ServeInfo,
  sharedSignalKey,
} from "./internals.ts";
import {
  FOLLOWED_BYTES,
  followStream,
  type StreamRequest,
  UNKNOWN_STREAM,
} from "./response_stream.ts";

/** Deno still sends a body from memory after other code has asked for its stream. */
function largeInMemory(source: unknown): string | Uint8Array | undefined {
  const inMemory = typeof source === "string" || source instanceof Uint8Array;
  return inMemory && source.length > FOLLOWED_BYTES ? source : undefined;
}

export function isServeInfo(value: unknown): value is ServeInfo {
  return isObject(value) && "completed" in value && "remoteAddr" in value;
}

/** A request to `Deno.serve`. It translates Deno's two signals, and the body, for `InferredEnding`. */
export class DenoRequest implements RequestTarget, MonitoredSocket, StreamRequest {
  readonly kind = "request";
  readonly socket: MonitoredSocket = this;
  /** The getter that is to give the watch's signal. */
  readonly signalKey: PropertyKey;
  streaming = false;
  readonly request: Request;
  readonly #info: ServeInfo;
  /** Set if it has to stand in for Deno's own signal, which must then never be made. */
  readonly #record: ServedRequest | undefined;
  readonly #loadKernel: KernelLoader;
  #events!: TargetEvents;
  #ending: InferredEnding | undefined;
  #address: ServeInfo["remoteAddr"] | undefined;
  #unfollow: (() => void) | undefined;
  #multiplexed: boolean | undefined;
  #answered = false;
  #stopped = false;

  constructor(
    request: Request,
    info: ServeInfo,
    record: ServedRequest | undefined,
    load: KernelLoader,
  ) {
    const shared = record && sharedSignalKey(request);
    this.signalKey = shared ?? "signal";
    this.request = request;
    this.#info = info;
    this.#record = shared && record;
    this.#loadKernel = load;
  }

  start(events: TargetEvents): void {
    this.#events = events;
  }

  stop(): void {
    this.#stopped = true;
    this.#ending?.stop();
    this.#unfollow?.();
  }

  heldBy(): void {}

  /** HTTP/2 has no `Host`. */
  get multiplexed(): boolean {
    return this.#multiplexed ??= !this.#header("host");
  }

  accepted(): string | null | undefined {
    return this.#header("accept-encoding");
  }

  /** Deno does not give the local address, and the `Host` header is the client's to choose. */
  socketName(): SocketName | undefined {
    const { hostname, port } = this.#remoteAddress() ?? {};
    return hostname === undefined || port === undefined
      ? undefined
      : { remote: { hostname, port } };
  }

  /**
   * On HTTP/2, Deno tells only of a cancel that comes after it was asked. Asking
   * is costly, so elsewhere a handler that needs only microtasks gets to answer first.
   */
  waiting(): void {
    if (this.multiplexed) return this.monitoringStarted();
    DONE.then(() => this.#stopped || currentProcess().nextTick(() => this.monitoringStarted()));
  }

  monitoringStarted(): void {
    if (!this.#stopped) this.#listen();
  }

  socketFound(socket: KernelSocket | undefined, { kernel }: Settings): void {
    this.#listen().socketFound(socket);
    this.#unfollow?.();
    const path = this.#remoteAddress()?.path;
    if (path === undefined || !kernel) return;
    // Deno notices every departure but one that follows a body on HTTP/1.
    const { method } = this.request;
    const detector = method !== "GET" && method !== "HEAD" && !this.multiplexed &&
      this.#loadKernel();
    if (detector) {
      this.#unfollow = UnixClients.follow(
        path,
        detector,
        () => this.#events.peerFinished("kernel"),
      );
    }
  }

  peek(): void {}

  progress(): Progress {
    return this.#ending?.progress() ?? "open";
  }

  streamToRelay(
    response: Response,
    wanted: (headers: Headers) => boolean,
    mayGuess: boolean,
  ): ReadableStream | undefined {
    const body = peekBody(response);
    if (body !== undefined) {
      return body.stream && !body.finite && wanted(response.headers) ? body.stream : undefined;
    }
    if (!mayGuess) return undefined;
    const { headers } = response;
    return isEventStream(headers.get("content-type")) && wanted(headers)
      ? response.body ?? undefined
      : undefined;
  }

  sending(response: Response | undefined): void {
    const body = response && peekBody(response);
    const memory = body?.stream === undefined ? body?.memory : largeInMemory(body.source);
    this.streaming = memory === undefined;
    this.#answered = true;
    if (this.#stopped) return;
    if (response === undefined || body?.stream?.locked) {
      this.#events.ended(closeInfo("error", "caller", new TypeError(NOT_A_RESPONSE)));
    } else if (memory !== undefined && memory.length <= FOLLOWED_BYTES / 3) {
      this.#events.ended(COMPLETE);
    } else if (this.request.method === "HEAD" || response.status === 101) {
      this.#events.ended(COMPLETE);
    } else if (memory !== undefined) this.#sendMemory(memory);
    else followStream(this.#listen(), this, response, body?.stream ? body : UNKNOWN_STREAM);
  }

  #sendMemory(body: string | Uint8Array): void {
    // Counting a string's bytes takes a pass over it, which a short one is not worth.
    const counted = typeof body === "string" && body.length > FOLLOWED_BYTES / 3;
    const size = counted ? builtin("node:buffer").Buffer.byteLength(body) : body.length;
    if (size > FOLLOWED_BYTES) {
      this.#listen().sendingMemory(size, leastBytes(this.accepted(), size));
    } else this.#events.ended(COMPLETE);
  }

  #listen(): InferredEnding {
    if (this.#ending !== undefined) return this.#ending;
    const ending = this.#ending = new InferredEnding(this.#events);
    this.#info.completed.then(() => ending.closed(true), () => ending.closed(false));
    // A microtask later, so that a close which came first is also heard first.
    const cancelled = (): void =>
      void DONE.then(() => this.#wasAnsweredByOthers() ? ending.closed(true) : ending.cancelled());
    if (this.#record !== undefined) {
      dropLegacyWarning(this.#record);
      this.#record.onCancel(cancelled);
    } else {
      const signal = hostSignalOf(this.request);
      if (signal.aborted) cancelled();
      else signal.addEventListener("abort", cancelled);
    }
    return ending;
  }

  /** Middleware may answer before the handler does, and a closed request's `completed` never settles. */
  #wasAnsweredByOthers(): boolean {
    if (this.#answered) return false;
    try {
      return !this.#info.remoteAddr;
    } catch {
      return true;
    }
  }

  #header(name: string): string | null | undefined {
    try {
      return this.request.headers.get(name);
    } catch {
      // Deno has closed the request.
      return undefined;
    }
  }

  #remoteAddress(): ServeInfo["remoteAddr"] | undefined {
    try {
      return this.#address ??= this.#info.remoteAddr;
    } catch {
      // Deno has closed the request.
      return undefined;
    }
  }
}
