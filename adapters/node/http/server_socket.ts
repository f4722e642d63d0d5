import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Http2Session, Http2Stream } from "node:http2";
import type { Socket } from "node:net";
import type { Transport } from "../../../core/connection/transport.ts";
import type { HttpConnection, ServerSocket } from "../../../core/endpoint/http/http_connection.ts";
import type { HttpListener } from "../../../core/endpoint/http/http_listener.ts";
import { detachParser, markLast } from "../internals.ts";
import { ON_BUN, ON_DENO } from "../builtins.ts";
import { hasBody } from "../net/socket_owner.ts";
import { shadow } from "../shadow.ts";
import { isEncrypted, nameOf } from "../net/socket_state.ts";
import { NodeTransport } from "../net/transport.ts";
import { overrideKeepAlive } from "./last_response.ts";

/** One connection of a node:http, node:https or node:http2 server. */
export class NodeServerSocket implements ServerSocket {
  readonly connection: HttpConnection;
  readonly #server: Server;
  #socket: Socket;
  #newest: ServerResponse | undefined;
  #session: Http2Session | undefined;
  /** What the socket had read when its last response finished. */
  #readMark: number | undefined = 0;
  #writeMark = 0;
  #wasKeptAlive = true;
  #retract: (() => void) | undefined;
  #unshadow: (() => void) | undefined;

  constructor(socket: Socket, server: Server, listener: HttpListener) {
    this.#server = server;
    this.#socket = socket;
    this.connection = listener.opened(this);
    socket.once("close", () => listener.closed(this.connection));
  }

  /** A TLS socket takes the place of the plain one that it was accepted as. */
  use(socket: Socket): this {
    this.#socket = socket;
    return this;
  }

  /** Input that the server has answered by itself, as with a 417, is no request in the making. */
  get midRequest(): boolean {
    const { bytesRead, bytesWritten } = this.#socket;
    if (this.#session !== undefined || this.#readMark === undefined) return false;
    if (this.#newest === undefined && bytesWritten > this.#writeMark) this.#mark();
    return bytesRead > this.#readMark;
  }

  /** Any response has finished. This is for Bun, which counts no byte of the server's own. */
  answered(): void {
    if (this.#newest === undefined && this.#readMark !== undefined) this.#mark();
  }

  /** For a connection from before the adoption, with the response that it is carrying. */
  catchUp(res: ServerResponse | undefined): void {
    this.#mark();
    if (res !== undefined) this.request(res);
  }

  /** Returns whether a handler may have the request. */
  request(res: ServerResponse): boolean {
    const { connection } = this;
    // An application that handles `checkContinue` often passes the request on as a `request`.
    if (res === this.#newest) return true;
    if (!connection.admit()) return false;
    if (this.#unshadow === undefined) this.#takeOverEndings();
    this.#newest = res;
    this.#wasKeptAlive = res.shouldKeepAlive;
    connection.requestStarted();
    if (ON_DENO && !this.#server.listening) connection.announceClose();
    if (ON_BUN && hasBody(res.req) && asksForClose(res.req)) this.#guardRefusal(res);
    res.prependListener("finish", () => this.#finished(res));
    return true;
  }

  /** Apart from `request`, so that these closures do not hold the connection's first response. */
  #takeOverEndings(): void {
    // This is how the server ends a connection after a response.
    this.#unshadow = shadow(this.#socket, "destroySoon", () => this.connection.close());
    this.#socket.prependListener("timeout", this.#timedOut).once("finish", this.#sentFin);
  }

  /** If it is the request that asks for the close, Bun closes natively, inside `end()`. */
  #guardRefusal(res: ServerResponse): void {
    const end = res.end as (...rest: unknown[]) => unknown;
    shadow(res, "end", (...rest: unknown[]) => {
      if (!res.req.complete && !res.writableEnded) this.connection.refusing(nameOf(this.#socket));
      return end.apply(res, rest);
    });
  }

  #finished(res: ServerResponse): void {
    const { req } = res;
    // Once it has stopped listening, Deno's server would destroy the socket after this.
    if (ON_DENO && this.#newest === res && !this.#server.listening) markLast(res);
    if (this.#newest === res) this.#newest = undefined;
    this.#mark();
    if (!req.complete) {
      // The rest of a body that was answered early is no new request.
      this.#readMark = undefined;
      // Deno does not discard it, and a client that writes before it reads would wait for ever.
      if (ON_DENO && req.readableFlowing === null) this.#discardUpload(req);
    }
    this.connection.requestFinished();
  }

  #discardUpload(req: IncomingMessage): void {
    req.resume();
    this.#socket.resume();
  }

  #mark(): void {
    this.#readMark = this.#socket.bytesRead;
    this.#writeMark = this.#socket.bytesWritten;
  }

  upgraded(): void {
    this.#unshadow?.();
    this.#socket.off("timeout", this.#timedOut);
    this.connection.upgraded();
  }

  session(session: Http2Session): void {
    if (this.#session !== undefined) return;
    this.#session = session;
    this.#socket.once("finish", this.#sentFin);
    this.connection.multiplexed(() => session.destroyed || session.close());
  }

  stream(stream: Http2Stream): void {
    this.connection.requestStarted();
    stream.once("close", () => this.connection.requestFinished());
  }

  announceClose(): boolean {
    const res = this.#newest;
    if (res === undefined || res.headersSent) return false;
    res.shouldKeepAlive = false;
    this.#retract = overrideKeepAlive(res);
    return true;
  }

  retractClose(): boolean {
    const res = this.#newest;
    if (res === undefined || res.headersSent) return false;
    this.#retract?.();
    return res.shouldKeepAlive = this.#wasKeptAlive;
  }

  detach(): Transport | undefined {
    if (this.#socket.destroyed) return undefined;
    detachParser(this.#socket.setTimeout(0));
    return new NodeTransport(this.#socket);
  }

  destroy(reset: boolean): void {
    const socket = this.#socket;
    this.#session?.destroy();
    // Under TLS or HTTP/2 a cut shows without it, and a reset would reach the watches as the peer's.
    const resettable = !isEncrypted(socket) && !this.#session && socket.writable;
    if (reset && resettable && socket.localPort) socket.resetAndDestroy();
    socket.destroy();
  }

  /** A server that has only sent its FIN would wait for the client's without a deadline. */
  readonly #sentFin = (): void => {
    const done = this.#session !== undefined || this.connection.idle;
    if (done && !this.#socket.readableEnded) this.connection.close();
  };

  /** The server's own listener comes next, and destroys a socket whose keep-alive time is up. */
  readonly #timedOut = (): void => {
    if (!this.connection.idle) return;
    const unshadow = shadow(this.#socket, "destroy", () => {
      unshadow();
      this.connection.closeIfIdle();
      return this.#socket;
    });
    queueMicrotask(unshadow);
  };
}

function asksForClose({ httpVersion, headers }: IncomingMessage): boolean {
  return httpVersion === "1.0" || /\bclose\b/i.test(headers.connection ?? "");
}
