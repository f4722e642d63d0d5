import { DONE } from "../base/promises.ts";
import { INSPECT, shownAs } from "../base/inspect.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { Address } from "../peer/peer.ts";
import { DEFAULTS, type Settings } from "../peer/settings.ts";
import { HttpConnection, type HttpServerState, type ServerSocket } from "./http_connection.ts";
import type { Listener } from "./listener.ts";
import { type Draining, Shutdown } from "./shutdown.ts";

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
export class HttpListener implements Listener, Draining {
  readonly #server: HttpServer;
  readonly #state: HttpServerState;
  readonly #shutdown: Shutdown = new Shutdown(this);
  readonly #open = new Set<HttpConnection>();

  constructor(server: HttpServer, settings: Settings, loadKernel: KernelLoader) {
    const { lingerTimeout, closeTimeout, kernel, signal } = settings;
    const shutdown = this.#shutdown;
    this.#server = server;
    this.#state = {
      get closing() {
        return shutdown.begun;
      },
      // The staged close has its own deadlines, so it needs no keepalive.
      settings: { ...DEFAULTS, lingerTimeout, closeTimeout, kernel, claimsSocket: false },
      loadKernel,
    };
    server.start(this);
    shutdown.beginOnAbort(signal);
  }

  get address(): Address {
    const { address } = this.#server;
    if (address !== undefined) return address;
    throw new Error("Cannot give the address: the server has not listened yet");
  }

  get connections(): number {
    return this.#open.size;
  }

  get closing(): AbortSignal {
    return this.#shutdown.signal;
  }

  close(options?: { timeout?: number | undefined }): Promise<{ forced: number }> {
    return this.#shutdown.close(options);
  }

  [INSPECT](): object {
    const { connections, closing } = this;
    return shownAs("Listener", {
      address: this.#server.address,
      connections,
      closing: closing.aborted,
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  // What the adapter calls.

  opened(socket: ServerSocket): HttpConnection {
    const connection = new HttpConnection(socket, this.#state);
    this.#open.add(connection);
    return connection;
  }

  closed(connection: HttpConnection): void {
    this.#open.delete(connection);
    this.#shutdown.connectionClosed();
  }

  closeIdle(): void {
    for (const connection of this.#open) connection.closeIfIdle();
  }

  // What the shutdown calls.

  stopAccepting(): Promise<void> {
    for (const connection of this.#open) connection.shutDown();
    this.#server.stopAccepting();
    return DONE;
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
