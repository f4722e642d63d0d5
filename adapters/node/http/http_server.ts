import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Http2Session, Http2Stream } from "node:http2";
import type { Socket } from "node:net";
import { hasMethods } from "../../../core/base/arguments.ts";
import type { HttpListener, HttpServer } from "../../../core/endpoint/http/http_listener.ts";
import type { Address } from "../../../core/peer/peer.ts";
import { ON_BUN, ON_DENO } from "../builtins.ts";
import { subscribe } from "../channels.ts";
import { isHttp2Response } from "./http2_target.ts";
import { nativeServerOf, openSocketsOf, plainSocketOf, responseOn } from "../internals.ts";
import { NodeServerSocket } from "./server_socket.ts";
import { shadow } from "../shadow.ts";
import { isNodeSocket, withoutProxy } from "../net/socket_state.ts";

type Emit = (event: string, ...args: unknown[]) => boolean;

/** By plain socket. */
const sockets = new WeakMap<Socket, NodeServerSocket>();
let unsubscribe: (() => void) | undefined;

export function isHttpServer(value: unknown): value is Server {
  return hasMethods(value, "listen", "close", "address", "emit", "setTimeout");
}

/**
 * A node:http, node:https or node:http2 server. Its `emit` is wrapped, because a listener for
 * `upgrade` or `checkContinue` would change what the server does, and could hold no request back.
 */
export class NodeHttpServer implements HttpServer {
  address: Address | undefined;
  readonly #server: Server;
  #listener!: HttpListener;
  #native: ReturnType<typeof nativeServerOf>;
  #stopped = false;

  constructor(server: Server) {
    this.#server = server;
  }

  start(listener: HttpListener): void {
    const server = this.#server;
    this.#listener = listener;
    this.#listening();
    if (ON_BUN) unsubscribe ??= followAnswers();
    // Looked up at each call, since tracing agents patch the prototype.
    const owner: { emit: unknown } = Object.hasOwn(server, "emit")
      ? { emit: server.emit }
      : Object.getPrototypeOf(server);
    shadow(server, "emit", (event: string, ...args: unknown[]) => {
      return !this.#observe(event, args) || (owner.emit as Emit).call(server, event, ...args);
    });
    // `server.close()` calls this, and the server's own cuts a response that is still flushing.
    if ("closeIdleConnections" in server) {
      shadow(server, "closeIdleConnections", () => {
        listener.closeIdleAsAsked();
        if (ON_DENO) queueMicrotask(() => server.listening || listener.announceLastAnswers());
      });
    }
    for (const socket of openSocketsOf(server)) {
      this.#socketFor(socket)?.catchUp(responseOn(socket));
    }
  }

  stopAccepting(): void {
    this.#stopped = true;
    if (this.#server.listening) this.#server.close();
  }

  destroyHidden(): void {
    this.#server.closeAllConnections?.();
    // Bun 1.4 shows a connection only once it has sent a whole head.
    this.#native?.stop(true);
  }

  /** Returns whether the server's listeners should get the event. */
  #observe(event: string, args: unknown[]): boolean {
    switch (event) {
      case "request":
      case "checkContinue":
      case "checkExpectation":
        return this.#request(args[0] as IncomingMessage, args[1] as ServerResponse);
      case "connection":
      case "secureConnection":
        this.#socketFor(args[0]);
        break;
      case "upgrade":
      case "connect":
        if (!isHttp2Response(args[1] as object)) {
          this.#socketFor((args[0] as IncomingMessage).socket)?.upgraded();
        }
        break;
      case "session":
        this.#sessionSocket(args[0] as Http2Session);
        break;
      case "stream":
        this.#sessionSocket((args[0] as Http2Stream).session)?.stream(args[0] as Http2Stream);
        break;
      case "listening":
        this.#listening();
        // `close()` came while `listen()` was still under way.
        if (this.#stopped) this.#server.close();
    }
    return true;
  }

  #request(req: IncomingMessage, res: ServerResponse): boolean {
    const socket = sockets.get(req.socket) ??
      (isHttp2Response(res) ? undefined : this.#socketFor(req.socket));
    return socket?.request(res) ?? true;
  }

  #sessionSocket(session: Http2Session | undefined): NodeServerSocket | undefined {
    const socket = this.#socketFor(withoutProxy(session?.socket));
    socket?.session(session!);
    return socket;
  }

  /** `undefined` for a stream that a test tool has passed off as a socket. */
  #socketFor(socket: unknown): NodeServerSocket | undefined {
    if (!isNodeSocket(socket) || socket.destroyed) return undefined;
    const plain = plainSocketOf(socket);
    let known = sockets.get(plain);
    if (known === undefined) {
      sockets.set(plain, known = new NodeServerSocket(socket, this.#server, this.#listener));
    }
    return socket === plain ? known : known.use(socket);
  }

  #listening(): void {
    const native = this.#native = nativeServerOf(this.#server);
    // Bun's `close()` goes to this one. It returns how many it has closed.
    const value = (): number => (this.#listener.closeIdleAsAsked(), 0);
    if (native) {
      Reflect.defineProperty(native, "closeIdleConnections", { value, configurable: true });
    }
    const bound = this.#server.address();
    if (typeof bound === "string") this.address = { path: bound };
    else if (bound) this.address = { hostname: bound.address, port: bound.port };
  }
}

function followAnswers(): () => void {
  return subscribe<{ socket: Socket }>(["http.server.response.finish"], ({ socket }) => {
    sockets.get(plainSocketOf(socket))?.answered();
  });
}
