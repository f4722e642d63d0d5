import type { Socket } from "node:net";
import { isConnecting } from "./socket_state.ts";
import { NO_MEMBERS, withMember, withoutMember } from "../../../core/base/lists.ts";

interface Subscriber {
  look(error?: unknown): void;
}

const EVENTS = ["end", "error", "close"];
const observers = new WeakMap<Socket, SocketObserver>();

/** One set of listeners on a socket, however many watches and requests it has in its life. */
export class SocketObserver {
  readonly #socket: Socket;
  #subscribers: readonly Subscriber[] = NO_MEMBERS;
  #awaitingConnect: Map<Subscriber, () => void> | undefined;

  static of(socket: Socket): SocketObserver {
    return observers.get(socket) ?? new SocketObserver(socket);
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    observers.set(socket, this);
    // First in line, since the owner's listeners answer a disconnect by destroying the socket.
    for (const event of EVENTS) socket.prependListener(event, this.#tell);
  }

  add(subscriber: Subscriber): void {
    this.#subscribers = withMember(this.#subscribers, subscriber);
  }

  /** With `tidy`, the listeners go too if nobody else needs them. */
  remove(subscriber: Subscriber, tidy: boolean): void {
    this.#subscribers = withoutMember(this.#subscribers, subscriber);
    const connected = this.#awaitingConnect?.get(subscriber);
    if (connected !== undefined) this.#socket.off("connect", connected);
    if (!tidy || this.#subscribers.length > 0 || observers.get(this.#socket) !== this) return;
    observers.delete(this.#socket);
    for (const event of EVENTS) this.#socket.off(event, this.#tell);
  }

  whenConnected(subscriber: Subscriber, callback: () => void): boolean {
    if (!isConnecting(this.#socket)) return false;
    if (this.#awaitingConnect?.has(subscriber)) return true;
    (this.#awaitingConnect ??= new Map()).set(subscriber, callback);
    this.#socket.once("connect", callback);
    return true;
  }

  /** `close` passes a boolean, and `error` may come before the socket has recorded it. */
  readonly #tell = (error?: unknown): void => {
    for (const subscriber of this.#subscribers) {
      subscriber.look(typeof error === "boolean" ? undefined : error);
    }
  };
}
