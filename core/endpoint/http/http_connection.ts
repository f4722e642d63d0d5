import { ConnectionMachine } from "../../connection/connection_machine.ts";
import type { Transport } from "../../connection/transport.ts";
import type { KernelLoader, SocketName } from "../../detect/kernel.ts";
import type { CloseInfo } from "../../peer/close_info.ts";
import type { Settings } from "../../peer/settings.ts";
import { RefusalDrain } from "./refusal_drain.ts";
import type { ShutdownStage } from "../shutdown.ts";
import { nextTurn } from "../../base/clock.ts";

/** An idle client has had its answers, so it gets only this long to close its side. */
const IDLE_LINGER = 50;

/** A socket of an HTTP server, as an adapter presents it. */
export interface ServerSocket {
  /** Whether a part of a request has arrived since the last response. */
  readonly midRequest: boolean;
  /** Has the newest response say that it is the last. Returns `false` if its head is out. */
  announceClose(): boolean;
  /** Takes that back. Returns `false` if it is too late. */
  retractClose(): boolean;
  /** Takes the socket from the server, which parses no more of its input. */
  detach(): Transport | undefined;
  /** Ends it now, with RST if `reset` is set and the runtime can. */
  destroy(reset: boolean): void;
}

/** What all the connections of one server share. */
export interface HttpServerState {
  readonly stage: ShutdownStage;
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

  /**
   * Returns whether a handler may have the next request. One behind the last response would get no
   * answer, so until the end of a shutdown that role passes to it, if it still can.
   */
  admit(): boolean {
    if (this.#announced && this.#server.stage !== "closing" && this.#socket.retractClose()) {
      this.#announced = false;
    }
    return !this.#announced && this.#staged === undefined;
  }

  requestStarted(): void {
    this.#inFlight++;
    this.#served = true;
    if (this.#server.stage !== "serving") this.beginDrain();
  }

  /** An answer that said `keep-alive` leaves its connection open for as long as the drain lasts. */
  requestFinished(): void {
    if (--this.#inFlight > 0 || this.#goAway !== undefined || this.#upgraded) return;
    if (this.#server.stage === "closing" || this.#announced) this.close();
  }

  announceClose(): void {
    if (this.#inFlight > 0 && !this.#goAway) this.#announced ||= this.#socket.announceClose();
  }

  /** The server is about to close this socket natively, under a request that is still arriving. */
  refusing(name: SocketName | undefined): void {
    const { settings, loadKernel } = this.#server;
    const kernel = name && settings.kernel ? loadKernel() : undefined;
    kernel?.find(name!, (socket) => {
      RefusalDrain.begin(socket, settings);
      socket?.release();
    });
    kernel?.searchNow();
  }

  /** The socket is the application's from now on, until the deadline. */
  upgraded(): void {
    this.#upgraded = true;
  }

  /** The socket carries HTTP/2, whose session ends it after a GOAWAY and its last stream. */
  multiplexed(goAway: () => void): void {
    this.#goAway = goAway;
    if (this.#server.stage === "closing") this.shutDown();
  }

  /** A GOAWAY refuses the streams that are on their way, so an idle session is not sent one yet. */
  beginDrain(): void {
    // Some servers close their idle sessions themselves, as they stop accepting.
    this.#idleAtShutdown = this.idle;
    // A turn later, so that the streams which came in the same read are not refused.
    if (this.#inFlight > 0 && this.#goAway !== undefined) nextTurn(this.#goAway);
    else this.announceClose();
  }

  shutDown(): void {
    this.#idleAtShutdown = this.idle;
    if (this.#goAway !== undefined) this.#goAway();
    else if (this.#inFlight > 0) this.announceClose();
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
