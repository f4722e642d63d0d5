import { Deadline } from "../base/deadline.ts";
import { ConnectionMachine } from "../connection/connection_machine.ts";
import type { Transport } from "../connection/transport.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { Address } from "../peer/peer.ts";
import type { Settings } from "../peer/settings.ts";
import { type ErrorHandler, type Handler, reportError, runHandler } from "./handler.ts";
import { BaseListener } from "./base_listener.ts";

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
export class SocketListener extends BaseListener implements AcceptHandler {
  readonly #handler: Handler;
  readonly #settings: Settings;
  readonly #admission: Admission;
  readonly #loadKernel: KernelLoader;
  /** The connections that the handler has. */
  readonly #open = new Set<ConnectionMachine>();
  /** For each peer that the handler has not seen yet, the way to drop it. */
  readonly #waiting = new Set<() => void>();
  #acceptor!: Acceptor;

  constructor(handler: Handler, settings: Settings, admission: Admission, load: KernelLoader) {
    super(settings, load);
    this.#handler = handler;
    // The signal closes the listener, which gives its connections time. It does not abort them.
    this.#settings = { ...settings, signal: undefined };
    this.#admission = admission;
    this.#loadKernel = load;
  }

  open(acceptor: Acceptor, signal: AbortSignal | undefined): this {
    this.#acceptor = acceptor;
    this.shutdown.beginOnAbort(signal);
    return this;
  }

  get bound(): Address {
    return this.#acceptor.address;
  }

  get connections(): number {
    return this.#open.size;
  }

  accept(transport: Transport): void {
    this.shutdown.peerArrived();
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

  beginDrain(): void {}

  stopAccepting(): Promise<void> {
    return this.#acceptor.close().catch((error) => this.acceptFailed(error));
  }

  closeIdle(): void {
    for (const drop of this.#waiting) drop();
  }

  drained(): void {}

  cutAll(info: CloseInfo): number {
    const open = [...this.#open];
    for (const connection of open) connection.giveUp(info);
    return open.length;
  }

  #isFull(): boolean {
    return this.shutdown.stage === "closing" ||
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
        this.shutdown.connectionClosed();
      },
    };
    if (start) connection.start();
    runHandler(this.#handler, connection, this.#admission.onError, this.closing);
  }
}
