import { ConnectionMachine } from "../connection/connection_machine.ts";
import type { Transport } from "../connection/transport.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { Settings } from "../peer/settings.ts";

/** An idle client has had its answers, so it gets only this long to close its side. */
const IDLE_LINGER = 50;

/** A socket of an HTTP server, as an adapter presents it. */
export interface ServerSocket {
  /** Whether a part of a request has arrived since the last response. */
  readonly midRequest: boolean;
  /** Has the newest response say that it is the last. Returns `false` if its head is out. */
  announceClose(): boolean;
  /** Takes the socket from the server, which parses no more of its input. */
  detach(): Transport | undefined;
  /** Ends it now, with RST if `reset` is set and the runtime can. */
  destroy(reset: boolean): void;
}

/** What all the connections of one server share. */
export interface HttpServerState {
  readonly closing: boolean;
  readonly settings: Settings;
  readonly loadKernel: KernelLoader;
}

/**
 * Decides when one connection of an HTTP server ends. How it ends is a `Connection`'s staged close:
 * the socket is made one at that moment.
 */
export class HttpConnection {
  readonly #socket: ServerSocket;
  readonly #server: HttpServerState;
  /** Requests that a handler has, and whose response has not been flushed. */
  #inFlight = 0;
  #served = false;
  #announced = false;
  #upgraded = false;
  #goAway: (() => void) | undefined;
  #idleAtShutdown = false;
  #staged: ConnectionMachine | undefined;

  constructor(socket: ServerSocket, server: HttpServerState) {
    this.#socket = socket;
    this.#server = server;
  }

  get idle(): boolean {
    return this.#inFlight === 0 && !this.#upgraded && !this.#socket.midRequest;
  }

  /** Whether a handler may have the next request. One behind the last response gets no answer. */
  get accepting(): boolean {
    return !this.#announced && this.#staged === undefined;
  }

  requestStarted(): void {
    this.#inFlight++;
    this.#served = true;
    if (this.#server.closing && !this.#goAway) this.#announced = this.#socket.announceClose();
  }

  requestFinished(): void {
    if (--this.#inFlight === 0 && this.#server.closing && !this.#goAway && !this.#upgraded) {
      this.close();
    }
  }

  /** The socket is the application's from now on, until the deadline. */
  upgraded(): void {
    this.#upgraded = true;
  }

  /** The socket carries HTTP/2, whose session ends it after a GOAWAY and its last stream. */
  multiplexed(goAway: () => void): void {
    this.#goAway = goAway;
    if (this.#server.closing) this.shutDown();
  }

  shutDown(): void {
    this.#idleAtShutdown = this.idle;
    if (this.#goAway !== undefined) this.#goAway();
    else if (this.#inFlight > 0) this.#announced ||= this.#socket.announceClose();
    else this.closeIfIdle();
  }

  closeIfIdle(): void {
    if (!this.idle || this.#goAway !== undefined || this.#staged !== undefined) return;
    if (this.#served) this.#closeInStages(IDLE_LINGER);
    else this.#socket.destroy(false);
  }

  /** The server has no more to say. */
  close(): void {
    this.#closeInStages(this.#idleAtShutdown ? IDLE_LINGER : Infinity);
  }

  /** Returns whether anything was lost. The kernel still delivers what was flushed before a FIN. */
  cut(info: CloseInfo): boolean {
    const staged = this.#staged;
    if (staged === undefined) {
      const lost = !this.idle;
      this.#socket.destroy(lost);
      return lost;
    }
    const lost = staged.queuedBytes > 0;
    staged.giveUp(info);
    return lost;
  }

  #closeInStages(longestLinger: number): void {
    const transport = this.#staged === undefined ? this.#socket.detach() : undefined;
    if (transport === undefined) return;
    const { settings, loadKernel } = this.#server;
    const lingerTimeout = Math.min(settings.lingerTimeout, longestLinger);
    this.#staged = new ConnectionMachine(transport, { ...settings, lingerTimeout }, loadKernel);
    this.#staged.start().close();
  }
}
