import { Timer } from "../base/clock.ts";
import { KeepAlive, SHIELD } from "../detect/keep_alive.ts";
import type { TcpSocket } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";

/** The object through which other code uses a socket, such as a node:net one. */
export interface SocketOwner {
  /** Whether input that has arrived is still to be read. `inKernel` bytes of it are there. */
  hasUnread(inKernel: number): boolean;
  /**
   * The error has to wait for that input. Tells whoever can be told without losing it, and calls
   * `atEnd` if the input turns out to end in a FIN, after which the socket could close cleanly.
   */
  errorDelayed(atEnd: () => void): void;
  /** Gives the owner `ETIMEDOUT`, and closes the socket. */
  fail(): void;
}

/**
 * The kernel drops every segment whose TTL is under `IP_MINTTL`, so either of these makes a socket
 * deaf. Other threads can read which it is: the second says that the owner's thread is in charge.
 */
const DEAF = 255;
const DEAF_AND_OWNED = 254;
/** Time for another thread to take charge, and for the kernel's keepalive timer to fire. */
const GRACE = 50;
const RECHECK = 250;

/** How long an upload is kept for a handler that knows its client has left: node:http's default limit. */
export const UPLOAD_KEPT = 300_000;

const underWay = new Set<number>();

/**
 * Ends a socket whose peer has vanished, so that its owner gets all that had arrived and then an
 * error.
 *
 * Failing the socket at once would not do. Node reports a clean end for an error that it finds
 * behind input, Bun drops that input, and a paused socket hears nothing. So the socket is first made
 * deaf, which keeps a peer that returns from adding to the input, and is failed once that is read.
 */
export class Cut {
  readonly #socket: TcpSocket;
  readonly #owner: SocketOwner | undefined;
  readonly #timer = new Timer(() => this.#step());
  /** Input can be between two of the owner's buffers, so after a wait it takes two empty looks. */
  #hadUnread = false;
  #delayed = false;
  #timedOut = false;

  /** Without an `owner` in this thread, the kernel gives the error. */
  static begin(socket: TcpSocket, owner: SocketOwner | undefined): void {
    if (underWay.has(socket.id)) return;
    underWay.add(socket.id);
    // This comes first, so that no input can follow what the socket's watches judge it by.
    socket.withOptions((options) => {
      if (owner !== undefined) options.set("leastTtl", DEAF_AND_OWNED);
      else if (options.get("leastTtl") !== DEAF_AND_OWNED) options.set("leastTtl", DEAF);
    });
    KeepAlive.givenUp(socket);
    socket.withOptions((options) => {
      options.set("keepAlive", 0);
      if (options.get("userTimeout") === 0) options.set("userTimeout", SHIELD);
    });
    const cut = new Cut(socket, owner);
    if (owner === undefined) cut.#timer.after(GRACE);
    else cut.#step();
  }

  /** A peer that does not read has an owner that waits to write, and so may never read either. */
  static forWatch(socket: TcpSocket | undefined, owner: SocketOwner, info: CloseInfo): void {
    const vanished = info.detectedBy !== "timer" && socket?.counters() !== undefined;
    if (vanished) return Cut.begin(socket, owner);
    socket?.reset(true);
    owner.fail();
  }

  private constructor(socket: TcpSocket, owner: SocketOwner | undefined) {
    this.#socket = socket;
    this.#owner = owner;
  }

  #step(): void {
    const wait = this.#advance();
    if (wait === undefined) underWay.delete(this.#socket.id);
    else this.#timer.after(wait);
  }

  /** Returns the time until the next step, if there is one. */
  #advance(): number | undefined {
    const socket = this.#socket;
    const owner = this.#owner;
    const sample = socket.sample();
    if (sample === undefined || (owner === undefined && sample.state === "CLOSE")) return undefined;
    const hadUnread = this.#hadUnread;
    this.#hadUnread = owner?.hasUnread(sample.unreadBytes) ?? sample.unreadBytes > 0;
    if (this.#hadUnread && !this.#delayed) {
      this.#delayed = true;
      owner?.errorDelayed(() => this.#failOwner(owner));
    }
    if (this.#hadUnread || hadUnread) return this.#hadUnread ? RECHECK : GRACE;
    if (owner === undefined) return this.#failInKernel(sample.unackedBytes > 0);
    return void this.#failOwner(owner);
  }

  #failOwner(owner: SocketOwner): void {
    // Closing alone would send the rest of the output and a FIN to a peer that returns.
    this.#socket.reset(true);
    owner.fail();
  }

  /**
   * With this `TCP_USER_TIMEOUT` the kernel gives a true `ETIMEDOUT` at its next timer, and setting
   * the idle time makes that the keepalive timer, now. In mid-write the next timer can be minutes
   * away, so the socket is reset instead.
   */
  #failInKernel(writing: boolean): number | undefined {
    const owned = this.#socket.withOptions((options) => {
      if (options.get("leastTtl") === DEAF_AND_OWNED) return true;
      options.set("userTimeout", 1);
      options.set("keepAlive", 1);
      options.set("keepIdle", 1);
      return false;
    });
    // The owner's thread may yet be terminated, which closes the socket.
    if (owned) return undefined;
    if (writing || this.#timedOut) return void this.#socket.reset(false);
    this.#timedOut = true;
    return GRACE;
  }
}
