import type { Socket } from "node:net";
import { isConnecting } from "./internals.ts";

interface Onlooker {
  look(error?: unknown): void;
}

const EVENTS = ["end", "error", "close"];
const NOBODY: readonly Onlooker[] = [];
const observers = new WeakMap<Socket, SocketObserver>();

/** One set of listeners on a socket, however many watches and requests it has in its life. */
export class SocketObserver {
  readonly #socket: Socket;
  /** Replaced and not changed, since an onlooker leaves while the list is being told. */
  #onlookers: readonly Onlooker[] = NOBODY;
  #awaitingConnect: Map<Onlooker, () => void> | undefined;

  static of(socket: Socket): SocketObserver {
    return observers.get(socket) ?? new SocketObserver(socket);
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    observers.set(socket, this);
    // First in line, since the owner's listeners answer a disconnect by destroying the socket.
    for (const event of EVENTS) socket.prependListener(event, this.#tell);
  }

  add(onlooker: Onlooker): void {
    this.#onlookers = this.#onlookers.length === 0 ? [onlooker] : [...this.#onlookers, onlooker];
  }

  /** With `tidy`, the listeners go too if nobody else needs them. */
  remove(onlooker: Onlooker, tidy: boolean): void {
    const alone = this.#onlookers.length === 1 && this.#onlookers[0] === onlooker;
    this.#onlookers = alone ? NOBODY : this.#onlookers.filter((other) => other !== onlooker);
    const connected = this.#awaitingConnect?.get(onlooker);
    if (connected !== undefined) this.#socket.off("connect", connected);
    if (!tidy || this.#onlookers.length > 0 || observers.get(this.#socket) !== this) return;
    observers.delete(this.#socket);
    for (const event of EVENTS) this.#socket.off(event, this.#tell);
  }

  whenConnected(onlooker: Onlooker, callback: () => void): boolean {
    if (!isConnecting(this.#socket)) return false;
    if (this.#awaitingConnect?.has(onlooker)) return true;
    (this.#awaitingConnect ??= new Map()).set(onlooker, callback);
    this.#socket.once("connect", callback);
    return true;
  }

  /** `close` passes a boolean, and `error` may come before the socket has recorded it. */
  readonly #tell = (error?: unknown): void => {
    for (const onlooker of this.#onlookers) {
      onlooker.look(typeof error === "boolean" ? undefined : error);
    }
  };
}
