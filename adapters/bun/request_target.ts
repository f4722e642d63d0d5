import { isObject } from "../../core/base/arguments.ts";
import { Backoff } from "../../core/base/backoff.ts";
import { nextTurn } from "../../core/base/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../../core/peer/close_info.ts";
import type { RequestTarget } from "../../core/request/exchange.ts";
import { IdleCut, type IdleCutTarget } from "../../core/request/idle_cut.ts";
import type { KernelSocket, SocketName } from "../../core/detect/kernel.ts";
import type { ResponseBody } from "../../core/request/response_body.ts";
import type { Settings } from "../../core/peer/settings.ts";
import type { MonitoredSocket } from "../../core/detect/peer_monitor.ts";
import type { Progress } from "../../core/watch/progress.ts";
import type { TargetEvents } from "../../core/watch/target.ts";
import { hasBodyArrived } from "./internals.ts";
import { isOpen, whenFinished } from "../web/streams.ts";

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

/** Requests whose handler has called `server.timeout`. */
const ownLimits = new WeakSet<object>();
/** Each server's `timeout` as Bun made it. */
const setLimits = new WeakMap<object, BunServer["timeout"]>();

/** Bun cannot be asked for a request's idle limit, so the calls that set one have to be noted. */
function noteOwnLimits(server: BunServer): void {
  if (setLimits.has(server)) return;
  const { timeout } = server;
  setLimits.set(server, timeout);
  const value = function (this: BunServer, ...args: Parameters<typeof timeout>): void {
    timeout.apply(this, args);
    ownLimits.add(args[0]);
  };
  Reflect.defineProperty(server, "timeout", { value, writable: true, configurable: true });
}

/**
 * A request to `Bun.serve`. Bun tells of a departure by its signal, and of a success not at all,
 * so it is asked whether it is done with the request.
 */
export class BunRequest implements RequestTarget, MonitoredSocket, IdleCutTarget {
  readonly socket: MonitoredSocket = this;
  readonly #request: Request;
  readonly #server: BunServer;
  #events!: TargetEvents;
  #signal: AbortSignal | undefined;
  #body: ResponseBody | undefined;
  #idleCut: IdleCut | undefined;
  #flushPoll: Backoff | undefined;
  #listening = false;
  #stopped = false;

  constructor(request: Request, server: BunServer) {
    this.#request = request;
    this.#server = server;
  }

  start(events: TargetEvents): void {
    this.#events = events;
    noteOwnLimits(this.#server);
  }

  stop(): void {
    this.#stopped = true;
    this.#flushPoll?.cancel();
    this.#idleCut?.stop();
  }

  socketName(): SocketName | undefined {
    const remote = this.#server.requestIP(this.#request);
    const { port } = this.#server;
    if (remote === null || port === undefined) return undefined;
    return { remote: { hostname: remote.address, port: remote.port }, local: { port } };
  }

  monitoringStarted(): void {
    if (this.#listening) return;
    this.#listening = true;
    if (this.#bunSignal().aborted) this.#done(undefined);
    else this.#bunSignal().addEventListener("abort", () => this.#done(undefined));
  }

  peek(): void {
    this.monitoringStarted();
  }

  socketFound(socket: KernelSocket | undefined, settings: Settings): void {
    this.#idleCut?.stop();
    this.#idleCut = socket && IdleCut.postpone(this, this.#request, socket, settings);
  }

  /** A client can read its answer and close in less time than it takes to hear that from Bun. */
  progress(): Progress {
    const body = this.#body;
    if (body === undefined || (body.kind === "stream" && isOpen(body.stream))) return "open";
    return !this.#bunSignal().aborted && this.#isFinalised() ? "over" : "open";
  }

  sending(body: ResponseBody): void {
    this.#body = body;
    // Once Bun is done with a request, a signal that was never asked for forgets its abort.
    this.#bunSignal();
    if (body.kind === "stream") whenFinished(body.stream, (failure) => this.#awaitFlush(failure));
    else this.#awaitFlush(undefined);
  }

  hasBodyArrived(): boolean | undefined {
    return hasBodyArrived(this.#request);
  }

  setIdleLimit(seconds: number): void {
    if (ownLimits.has(this.#request)) return;
    setLimits.get(this.#server)!.call(this.#server, this.#request, seconds);
  }

  /** Bun's own signal. Making it is costly, so it is left alone until it is needed. */
  #bunSignal(): AbortSignal {
    const request = this.#request;
    return this.#signal ??= Reflect.get(Object.getPrototypeOf(request), "signal", request);
  }

  /** Bun polls its sockets between two immediates, but not between a timer and an immediate. */
  #awaitFlush(failure: CloseInfo | undefined): void {
    nextTurn(() => {
      if (this.#stopped) return;
      if (this.#isFinalised()) nextTurn(() => this.#done(failure));
      else (this.#flushPoll ??= new Backoff(() => this.#awaitFlush(failure))).again();
    });
  }

  /** Also true once the socket has been reset, which Bun takes until the next turn to notice. */
  #isFinalised(): boolean {
    return this.#server.requestIP(this.#request) === null;
  }

  #done(failure: CloseInfo | undefined): void {
    const { aborted, reason } = this.#bunSignal();
    this.#events.ended(aborted ? closeInfo("gone", "runtime", reason) : failure ?? COMPLETE);
  }
}
