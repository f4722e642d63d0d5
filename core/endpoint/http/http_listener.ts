import { DONE } from "../../base/promises.ts";
import type { KernelLoader } from "../../detect/kernel.ts";
import type { CloseInfo } from "../../peer/close_info.ts";
import type { Address } from "../../peer/peer.ts";
import { DEFAULTS, type Settings } from "../../peer/settings.ts";
import { HttpConnection, type HttpServerState, type ServerSocket } from "./http_connection.ts";
import { BaseListener } from "../base_listener.ts";

/** An HTTP server that other code made, as an adapter presents it. */
export interface HttpServer {
  /** `undefined` until it has listened. */
  readonly address: Address | undefined;
  start(listener: HttpListener): void;
  stopAccepting(): void;
  /** Ends the connections that the server has never shown. */
  destroyHidden(): void;
}

/** The `Listener` of an adopted HTTP server. */
export class HttpListener extends BaseListener {
  readonly #server: HttpServer;
  readonly #state: HttpServerState;
  readonly #open = new Set<HttpConnection>();

  constructor(server: HttpServer, settings: Settings, loadKernel: KernelLoader) {
    super(settings, loadKernel);
    const { lingerTimeout, closeTimeout, kernel, signal } = settings;
    const { shutdown } = this;
    this.#server = server;
    this.#state = {
      get stage() {
        return shutdown.stage;
      },
      // The staged close has its own deadlines, so it needs no keepalive.
      settings: { ...DEFAULTS, lingerTimeout, closeTimeout, kernel, internal: true },
      loadKernel,
    };
    server.start(this);
    shutdown.beginOnAbort(signal);
  }

  get bound(): Address | undefined {
    return this.#server.address;
  }

  get connections(): number {
    return this.#open.size;
  }

  // What the adapter calls.

  opened(socket: ServerSocket): HttpConnection {
    const connection = new HttpConnection(socket, this.#state);
    this.#open.add(connection);
    this.shutdown.peerArrived();
    return connection;
  }

  closed(connection: HttpConnection): void {
    this.#open.delete(connection);
    this.shutdown.connectionClosed();
  }

  /** The server's own `closeIdleConnections()`. A shutdown that calls it has its own time for that. */
  closeIdleAsAsked(): void {
    if (this.shutdown.stage === "reading") return;
    for (const connection of this.#open) connection.closeIfIdle();
  }

  /** For a server that ends each connection after its answer, once it has stopped listening. */
  announceLastAnswers(): void {
    for (const connection of this.#open) connection.announceClose();
  }

  // What the shutdown calls.

  beginDrain(): void {
    for (const connection of this.#open) connection.beginDrain();
  }

  stopAccepting(): Promise<void> {
    this.#server.stopAccepting();
    return DONE;
  }

  closeIdle(): void {
    for (const connection of this.#open) connection.shutDown();
  }

  cutAll(info: CloseInfo): number {
    const open = [...this.#open];
    this.#open.clear();
    return open.filter((connection) => connection.cut(info)).length;
  }

  drained(): void {
    this.#server.destroyHidden();
  }
}
