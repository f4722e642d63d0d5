import type { Readable } from "node:stream";
import { isObject } from "../core/arguments.ts";
import { Alarm } from "../core/clock.ts";
import { type CloseInfo, closeInfo, COMPLETE } from "../core/close_info.ts";
import type { KernelSocket, SocketName } from "../core/kernel.ts";
import { ignore } from "../core/promises.ts";
import { probePayload } from "../core/response_body.ts";
import type { Settings } from "../core/settings.ts";
import type { Progress } from "../core/subject.ts";
import { builtin } from "./builtins.ts";
import { Exchange, exchangeOf } from "./fetch_exchange.ts";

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

const BODY_READERS = ["arrayBuffer", "blob", "bytes", "formData", "json", "text"];
const FLUSH_POLL = 10;

let waiting: (() => void)[] = [];

/** Calls back after Bun has polled its sockets, with one immediate for all who wait. */
function nextTurn(callback: () => void): void {
  if (waiting.push(callback) > 1) return;
  setImmediate(() => {
    const callbacks = waiting;
    waiting = [];
    for (const callback of callbacks) callback();
  });
}

/**
 * A request to `Bun.serve`. Bun tells of a departure by its signal, and of a success not at all.
 * A relay would, but would cost a body its length and a file its `sendfile`, and nothing tells
 * those from a stream. So the response is left as it is, and Bun is asked whether it has done.
 */
export class BunExchange extends Exchange {
  protected override readonly abortMeansDropped = true;
  readonly #server: BunServer;
  /** A web stream, which the functions of node:stream take too, even while it is locked. */
  #body: Readable | null = null;
  #flushPoll: Alarm | undefined;
  #mayLift = false;
  #arrived = false;
  keepsTuning = false;

  constructor(request: Request, server: BunServer) {
    super(request);
    this.#server = server;
  }

  override socketName(): SocketName | undefined {
    const remote = this.#server.requestIP(this.request);
    const { port } = this.#server;
    if (remote === null || port === undefined) return undefined;
    return { remote: { hostname: remote.address, port: remote.port }, local: { port } };
  }

  override guarded(socket: KernelSocket, settings: Settings): void {
    super.guarded(socket, settings);
    this.#mayLift = settings.peerTimeout !== Infinity;
    if (this.#arrived || this.request.body === null) this.#bodyArrived();
    else if (this.#mayLift) this.#awaitBody(settings.readAhead);
  }

  override stop(info: CloseInfo | undefined): void {
    this.#flushPoll?.cancel();
    super.stop(info);
    // Bun holds the stream, and cancels it only when the socket fails. With the idle cut lifted,
    // nothing else would free a vanished peer's socket either.
    if (info !== undefined && this.relay === undefined) this.dropConnection(info);
  }

  /** A client can read its answer and close in less time than it takes to hear that from Bun. */
  override progress(): Progress {
    if (this.#body === null || this.relay !== undefined) return super.progress();
    const over = !this.hostSignal().aborted && !builtin("node:stream").isReadable(this.#body) &&
      this.#isFinalised();
    return over ? "over" : "open";
  }

  /** A promise of the whole body is the only sign that Bun gives of its arrival. */
  protected override overrides(base: object): PropertyDescriptorMap {
    const overrides = super.overrides(base);
    for (const name of BODY_READERS) {
      const read: (this: Request) => Promise<unknown> = Reflect.get(base, name);
      const value = async function (this: Request): Promise<unknown> {
        const body = await read.call(this);
        (exchangeOf(this) as BunExchange).#bodyArrived();
        return body;
      };
      overrides[name] = { value, writable: true, configurable: true };
    }
    return overrides;
  }

  protected override send(response: Response): Response {
    const { writeProbe } = this.watch.settings;
    this.#body = response.body as unknown as Readable | null;
    if (this.#body === null) return this.complete(response);
    if (writeProbe && probePayload(this.headOf(response, response.headers), writeProbe)) {
      return this.relayed(response);
    }
    // Once Bun is done with a request, a signal that was never asked for forgets its abort.
    this.hostSignal();
    nextTurn(() => this.#awaitEnd());
    return response;
  }

  #awaitEnd(): void {
    const { finished, isReadable } = builtin("node:stream");
    // A body that is in memory has ended by now.
    if (isReadable(this.#body!)) finished(this.#body!, (error) => this.#awaitFlush(error));
    else this.#awaitFlush(undefined);
  }

  #awaitFlush(error: unknown): void {
    if (this.stopped) return;
    if (this.#isFinalised()) return nextTurn(() => this.#done(error));
    (this.#flushPoll ??= new Alarm(() => this.#awaitFlush(error))).after(FLUSH_POLL);
  }

  /** Also true once the socket has been reset, which Bun takes until the next turn to notice. */
  #isFinalised(): boolean {
    return this.#server.requestIP(this.request) === null;
  }

  #done(error: unknown): void {
    const signal = this.hostSignal();
    const failed = builtin("node:stream").isErrored(this.#body!);
    if (signal.aborted) this.aborted(signal.reason);
    else this.events.ended(failed ? closeInfo("error", "read", error) : COMPLETE);
  }

  #awaitBody(readAhead: number): void {
    const { request } = this;
    const arrived = (): void => this.#bodyArrived();
    if (request.bodyUsed || request.body!.locked) {
      builtin("node:stream").finished(request.body as unknown as Readable, (e) => e || arrived());
    } else if (Number(request.headers.get("content-length") ?? NaN) <= readAhead) {
      // Reading a copy takes nothing from the handler.
      request.clone().arrayBuffer().then(arrived, ignore);
    }
  }

  /** Until now Bun's idle cut was all that guarded against a client that never finishes. */
  #bodyArrived(): void {
    this.#arrived = true;
    if (!this.#mayLift || this.stopped) return;
    this.#server.timeout(this.request, 0);
    // The cut stays lifted between requests, so keepalive has to stay too.
    this.keepsTuning = true;
  }
}

declare function setImmediate(callback: () => void): unknown;
