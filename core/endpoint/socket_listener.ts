import { Deadline } from "../base/deadline.ts";
import { ConnectionMachine } from "../connection/connection_machine.ts";
import type { Transport } from "../connection/transport.ts";
import { INSPECT, shownAs } from "../base/inspect.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { Address } from "../peer/peer.ts";
import type { Settings } from "../peer/settings.ts";
import { type ErrorHandler, type Handler, reportError, runHandler } from "./handler.ts";
import type { Listener } from "./listener.ts";
import { type Draining, Shutdown } from "./shutdown.ts";

/** A listening socket, as a runtime presents it. */
export interface Acceptor {
  readonly address: Address;
  /** Stops accepting. Resolves when the address is free. */
  close(): Promise<void>;
}

/** Where a runtime sends the peers that it accepts. */
export interface AcceptHandler {
  accept(transport: Transport): void;
  /**
   * A peer has begun a TLS handshake, which releasing `raw` would end. Call the result with the
   * secured transport, or with nothing on failure.
   */
  handshake(raw: Transport): (secured?: Transport) => void;
  acceptFailed(error: unknown): void;
}

export interface Admission {
  readonly maxConnections: number;
  readonly deferAccept: number | undefined;
  readonly onError: ErrorHandler | undefined;
}

const HANDSHAKE_TIMEOUT = 10_000;

/** Decides which peers reach the handler, and closes their connections at shutdown. */
export class SocketListener implements Listener, AcceptHandler, Draining {
  readonly #handler: Handler;
  readonly #settings: Settings;
  readonly #admission: Admission;
  readonly #loadKernel: KernelLoader;
  readonly #shutdown: Shutdown = new Shutdown(this);
  /** The connections that the handler has. */
  readonly #open = new Set<ConnectionMachine>();
  /** For each peer that the handler has not seen yet, the way to drop it. */
  readonly #waiting = new Set<() => void>();
  #acceptor!: Acceptor;

  constructor(handler: Handler, settings: Settings, admission: Admission, load: KernelLoader) {
    this.#handler = handler;
    // The signal closes the listener, which gives its connections time. It does not abort them.
    this.#settings = { ...settings, signal: undefined };
    this.#admission = admission;
    this.#loadKernel = load;
  }

  open(acceptor: Acceptor, signal: AbortSignal | undefined): this {
    this.#acceptor = acceptor;
    this.#shutdown.beginOnAbort(signal);
    return this;
  }

  get address(): Address {
    return this.#acceptor.address;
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
    return shownAs("Listener", { address: this.address, connections, closing: closing.aborted });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  accept(transport: Transport): void {
    if (this.#isFull()) return this.#refuse(transport);
    const connection = new ConnectionMachine(transport, this.#settings, this.#loadKernel);
    const { deferAccept } = this.#admission;
    if (deferAccept === undefined) this.#deliver(connection, true);
    else this.#defer(connection, deferAccept);
  }

  handshake(raw: Transport): (secured?: Transport) => void {
    const finish = (secured?: Transport): void => {
      deadline.cancel();
      if (!this.#waiting.delete(drop)) secured?.release(undefined);
      else if (secured === undefined) this.#refuse(raw);
      else this.accept(secured);
    };
    const drop = (): void => finish();
    const deadline = Deadline.after(Math.min(HANDSHAKE_TIMEOUT, this.#settings.idleTimeout), drop);
    const full = this.#isFull();
    this.#waiting.add(drop);
    if (full) drop();
    return finish;
  }

  acceptFailed(error: unknown): void {
    reportError(this.#admission.onError, error);
  }

  stopAccepting(): Promise<void> {
    const stopped = this.#acceptor.close().catch((error) => this.acceptFailed(error));
    for (const drop of this.#waiting) drop();
    return stopped;
  }

  cutAll(info: CloseInfo): number {
    const open = [...this.#open];
    for (const connection of open) connection.giveUp(info);
    return open.length;
  }

  #isFull(): boolean {
    return this.#shutdown.begun ||
      this.#open.size + this.#waiting.size >= this.#admission.maxConnections;
  }

  #refuse(transport: Transport): void {
    new ConnectionMachine(transport, this.#settings, this.#loadKernel).abort();
  }

  #defer(connection: ConnectionMachine, patience: number): void {
    const leave = (): boolean => (deadline.cancel(), this.#waiting.delete(drop));
    const drop = (): void => connection.abort();
    const deadline = Deadline.after(patience, drop);
    this.#waiting.add(drop);
    connection.observer = {
      released: leave,
      hasInput: () => leave() && this.#deliver(connection, false),
      // A health check gets an orderly close for its own, where a reset would fail it.
      inputEnded: () => connection.close(),
    };
    connection.start();
  }

  #deliver(connection: ConnectionMachine, start: boolean): void {
    this.#open.add(connection);
    connection.observer = {
      released: () => {
        this.#open.delete(connection);
        this.#shutdown.connectionClosed();
      },
    };
    if (start) connection.start();
    runHandler(this.#handler, connection, this.#admission.onError);
  }
}
