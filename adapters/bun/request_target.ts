import { isObject } from "../../core/base/arguments.ts";
import { Backoff } from "../../core/base/backoff.ts";
import { nextTurn, now } from "../../core/base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import { IdleCut, type IdleCutTarget } from "../../core/request/idle_cut.ts";
import type { KernelSocket, SocketName } from "../../core/detect/kernel.ts";
import { isEventStream } from "../../core/request/response_body.ts";
import { LONGEST_HOLD } from "../../core/request/unread_response.ts";
import type { Settings } from "../../core/peer/settings.ts";
import type { MonitoredSocket } from "../../core/detect/peer_monitor.ts";
import type { Progress } from "../../core/watch/progress.ts";
import type { RequestTarget, TargetEvents } from "../../core/watch/target.ts";
import { ignore } from "../../core/base/promises.ts";
import { bodyKind, isStream, isSurelyInMemory, mayBeDerived, mayBeStream } from "./internals.ts";
import { hostSignalOf } from "../web/request_signal.ts";
import { hasFailed, headersOf, isOpen, whenFinished } from "../web/streams.ts";

export interface BunServer {
  /** `undefined` on a Unix socket. */
  readonly port: number | undefined;
  /** `null` once Bun is done with the request, and always on a Unix socket. */
  requestIP(request: Request): { address: string; port: number } | null;
  timeout(request: Request, seconds: number): void;
}

export function isBunServer(value: unknown): value is BunServer {
  return isObject(value) && typeof value.requestIP === "function";
}

/** How often to look again at a response that Bun has not read, where it cannot be asked. */
const UNREAD_LOOKS = 3;

/** Requests whose handler has called `server.timeout`. */
const ownLimits = new WeakSet<object>();
/** A server's `timeout` as Bun made it, and its `port`, which costs a system call to read. */
type KnownServer = Pick<BunServer, "timeout" | "port">;

const servers = new WeakMap<object, KnownServer>();

/** Bun cannot be asked for a request's idle limit, so the calls that set one have to be noted. */
function meet(server: BunServer): KnownServer {
  const { timeout, port } = server;
  const known = { timeout, port };
  servers.set(server, known);
  const value = function (this: BunServer, ...args: Parameters<typeof timeout>): void {
    timeout.apply(this, args);
    ownLimits.add(args[0]);
  };
  Reflect.defineProperty(server, "timeout", { value, writable: true, configurable: true });
  return known;
}

/**
 * A request to `Bun.serve`. Bun tells of a departure by its signal, and of a success not at all,
 * so it is asked whether it is done with the request. The response is looked at only after Bun has
 * taken it, when that can change nothing.
 */
export class BunRequest implements RequestTarget, MonitoredSocket, IdleCutTarget {
  readonly kind = "request";
  readonly socket: MonitoredSocket = this;
  readonly multiplexed = undefined;
  readonly #request: Request;
  readonly #server: BunServer;
  readonly #known: KnownServer;
  #events!: TargetEvents;
  #signal: AbortSignal | undefined;
  #response: Response | undefined;
  #stream: ReadableStream | null | undefined;
  #failure: CloseInfo | undefined;
  #looks = 0;
  #unreadSince: number | undefined;
  #idleCut: IdleCut | undefined;
  #flushPoll: Backoff | undefined;
  /** Bun cannot say whether it is done with a request on a Unix socket, nor with a copy of one. */
  #canAsk = false;
  #listening = false;
  #stopped = false;

  constructor(request: Request, server: BunServer) {
    this.#request = request;
    this.#server = server;
    this.#known = servers.get(server) ?? meet(server);
  }

  start(events: TargetEvents): void {
    this.#events = events;
  }

  stop(): void {
    this.#stopped = true;
    this.#flushPoll?.cancel();
    this.#idleCut?.stop();
  }

  socketName(): SocketName | undefined {
    const remote = this.#server.requestIP(this.#request);
    const { port } = this.#known;
    if (remote === null || port === undefined) return undefined;
    return { remote: { hostname: remote.address, port: remote.port }, local: { port } };
  }

  waiting(): void {}
  heldBy(): void {}

  monitoringStarted(): void {
    if (this.#listening) return;
    this.#listening = true;
    if (this.#bunSignal().aborted) this.#done();
    else this.#bunSignal().addEventListener("abort", () => this.#done());
  }

  peek(): void {
    this.monitoringStarted();
  }

  /** Without `peerTimeout` on TCP, the cut is all that guards against a vanished client, so it stays. */
  socketFound(socket: KernelSocket | undefined, { peerTimeout }: Settings): void {
    const guarded = this.#isUnix() || (socket !== undefined && peerTimeout !== Infinity);
    this.#idleCut?.stop();
    this.#idleCut = guarded ? new IdleCut(this, this.#request, socket) : undefined;
  }

  get streaming(): boolean {
    const stream = this.#takenStream();
    return !!stream && isOpen(stream);
  }

  /** A client can read its answer and close in less time than it takes to hear that from Bun. */
  progress(): Progress {
    if (this.#response === undefined || this.streaming) return "open";
    return !this.#bunSignal().aborted && this.#isFinalised() ? "over" : "open";
  }

  streamToRelay(
    response: Response,
    wanted: (headers: Headers) => boolean,
    mayGuess: boolean,
  ): ReadableStream | undefined {
    const headers = headersOf(response);
    if (!wanted(headers)) return undefined;
    const twin = mayBeDerived(headers) ? response.clone() : undefined;
    const known = isStream(twin ?? response);
    twin?.body?.cancel().catch(ignore);
    return known ?? (mayGuess && isEventStream(headers.get("content-type")))
      ? response.body ?? undefined
      : undefined;
  }

  /** A handler that has upgraded its request returns nothing. */
  sending(response: Response | undefined): void {
    if (response === undefined) return this.#events.ended(COMPLETE);
    this.#response = response;
    // Asking for such a body later would make a stream of it, for nothing.
    const inMemory = isSurelyInMemory(response);
    this.#canAsk = !this.#isUnix() && (inMemory || !this.#isFinalised());
    if (inMemory) this.#stream = null;
    else if (this.#shouldTakeEarly(response)) this.#stream = response.body;
    // Once Bun is done with a request, a signal that was never asked for forgets its abort.
    this.#bunSignal();
    this.#lookSoon();
  }

  hasBodyArrived(): boolean | undefined {
    const request = this.#request;
    if (request.bodyUsed) return !isOpen(request.body!);
    const kind = bodyKind(request);
    return kind === undefined || kind === "stream" ? undefined : kind === "whole";
  }

  setIdleLimit(seconds: number): void {
    if (ownLimits.has(this.#request)) return;
    this.#known.timeout.call(this.#server, this.#request, seconds);
  }

  /** Bun's own signal. Making it is costly, so it is left alone until it is needed. */
  #bunSignal(): AbortSignal {
    return this.#signal ??= hostSignalOf(this.#request);
  }

  /**
   * Once Bun has a stream, it lets go of one that fails at once, and hides one that it reads natively.
   * Where Bun cannot be asked, nothing else shows that such a response is still going.
   */
  #shouldTakeEarly(response: Response): boolean {
    if (this.#request.method === "HEAD" || !mayBeStream(response)) return false;
    return mayBeDerived(headersOf(response)) ? !this.#canAsk : !!isStream(response);
  }

  /** Once middleware collects the body of a `fetch`, Bun gives a stand-in for it that never ends. */
  #takenStream(): ReadableStream | null | undefined {
    const response = this.#response;
    if (this.#stream === undefined && response?.bodyUsed) {
      this.#stream = response.url === "" ? response.body : null;
    }
    return this.#stream;
  }

  /** Bun polls its sockets between two immediates, but not between a timer and an immediate. */
  #lookSoon(): void {
    nextTurn(() => this.#stopped || this.#look());
  }

  #look(): void {
    const stream = this.#takenStream();
    const finalised = this.#isFinalised();
    // Bun reads no further than a promised length, and not at all for a HEAD.
    if (stream?.locked && isOpen(stream) && (!this.#canAsk || !finalised)) {
      this.monitoringStarted();
      return whenFinished(stream, () => this.#lookSoon());
    }
    if (!finalised || this.#mayBeHeld()) {
      return void (this.#flushPoll ??= new Backoff(() => this.#lookSoon())).again();
    }
    if (stream && hasFailed(stream)) whenFinished(stream, (failure) => this.#failure = failure);
    nextTurn(() => this.#done());
  }

  /** Code around the handler may still be holding the response, or it has no body. */
  #mayBeHeld(): boolean {
    if (this.#response!.bodyUsed || this.#canAsk || this.#bunSignal().aborted) return false;
    if (!this.#stream) return this.#looks++ < UNREAD_LOOKS;
    return now() - (this.#unreadSince ??= now()) < LONGEST_HOLD;
  }

  #isUnix(): boolean {
    return this.#known.port === undefined;
  }

  /** Also true once the socket has been reset, which Bun takes until the next turn to notice. */
  #isFinalised(): boolean {
    return this.#server.requestIP(this.#request) === null;
  }

  #done(): void {
    const { aborted, reason } = this.#bunSignal();
    this.#events.ended(aborted ? closeInfo("gone", "runtime", reason) : this.#failure ?? COMPLETE);
  }
}
