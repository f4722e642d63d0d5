/** What core asks of an operating system. The kernel detector in runtimes/linux/ supplies it. */

import type { Address, SocketEnds, TcpInfo } from "../peer/peer.ts";

/** All that a runtime reveals about which socket is meant. */
export interface SocketName {
  readonly descriptor?: number | undefined;
  /** An object that stands for this socket alone while it is open, such as the runtime's handle. */
  readonly token?: object | undefined;
  readonly local?: { readonly hostname?: string | undefined; readonly port: number } | undefined;
  readonly remote?: { readonly hostname: string; readonly port: number } | undefined;
}

/** The fields of `TCP_INFO` that Hangup uses. */
export interface TcpCounters extends Pick<TcpInfo, "state" | "rttMs" | "sinceLastAckMs"> {
  readonly sinceLastDataMs: number;
  readonly sinceLastSendMs: number;
  /** Keepalive or window probes that have been sent and not answered. */
  readonly probes: number;
  /** Retransmission timeouts in a row. */
  readonly retransmits: number;
  /** How often the wait before the next retransmission or window probe has been doubled. */
  readonly backOffs: number;
  readonly rtoMs: number;
  readonly segmentsInFlight: number;
  /** Every segment that has arrived, whether or not TCP had a use for it. */
  readonly segmentsIn: number;
  /** The bytes that the peer offers to take. `undefined` before Linux 5.4. */
  readonly peerWindow: number | undefined;
  /** For how long, in all, output has been waiting or in flight. */
  readonly busyMs: number;
  readonly bytesAcked: number;
  readonly bytesReceived: number;
  /** Output in the kernel that has not been sent even once. */
  readonly unsentBytes: number;
}

/** The counters and the lengths of both queues, which cost two more system calls. */
export interface TcpSample extends TcpCounters, TcpInfo {}

/** Times are in seconds, except `userTimeout`, which is in ms. */
export type SocketOption =
  | "keepAlive"
  | "keepIdle"
  | "keepInterval"
  | "keepCount"
  | "userTimeout"
  | "synCount"
  | "lowWater"
  | "leastTtl";

export interface SocketOptions {
  get(name: SocketOption): number;
  set(name: SocketOption, value: number): void;
}

/**
 * A socket that other code may close at any time. From then on queries give `undefined` and
 * commands do nothing, whoever has the descriptor's number.
 */
export interface TcpSocket {
  /** The kernel gives this number to no other socket. */
  readonly id: number;
  /** `undefined` for a Unix socket too. */
  counters(): TcpCounters | undefined;
  sample(): TcpSample | undefined;
  /** `false` if the last try at sending found no route to the peer. */
  hasRoute(): boolean;
  /**
   * Sends RST now, and drops unread input. The owner still has to close its descriptor. `ownThread`
   * says that no other thread can close it meanwhile.
   */
  reset(ownThread: boolean): void;
  withOptions<T>(use: (options: SocketOptions) => T): T | undefined;
}

/**
 * - `"finished"`: the peer has sent FIN.
 * - `"failed"`: an error is pending.
 * - `"closed"`: both directions are over, and no error is pending. One may have been collected.
 */
export type SocketCondition = "open" | "finished" | "failed" | "closed";

/** One user's reference to a socket that this thread's runtime owns. */
export interface KernelSocket extends TcpSocket {
  /** Whether any other reference to the socket is still in use. */
  readonly shared: boolean;
  ends(): SocketEnds | undefined;
  condition(): SocketCondition | undefined;
  /** Whether that is `"open"`, for half of its cost. It may be said of a socket that has closed. */
  seemsOpen(): boolean;
  /** The same as the sample's, for half of its cost. */
  unackedBytes(): number | undefined;
  /** The last `bytes` of the unread input, as Latin-1, without taking any. */
  lastInput(bytes: number): string | undefined;
  /** The memory that unread input takes in the kernel, and how much it may take. */
  receiveBuffer(): { used: number; size: number } | undefined;
  /** Calls back at a FIN and at an error, and with `input` also when input is left unread. */
  listen(input: boolean, callback: () => void): void;
  unlisten(): void;
  /**
   * Caps the gap between retransmissions and window probes, or with `undefined` removes the cap.
   * It is removed when the process exits. Returns `false` where that, or the cap, is impossible.
   */
  capBackOff(ms: number | undefined): boolean;
  /** `undefined` if there is no descriptor to spare, or none that is sure to be closed. */
  duplicate(): SocketDuplicate | undefined;
  /** Gives up the reference. Queries and commands go on working. */
  release(): void;
}

/** A second descriptor, which keeps a socket open after its owner has closed the first. */
export interface SocketDuplicate extends Pick<KernelSocket, "sample" | "unackedBytes"> {
  sendFin(): void;
  discardInput(): void;
  close(): void;
}

/** A TCP connection that any thread or library of the process may own. */
export interface ProcessSocket extends TcpSocket {
  readonly descriptor: number;
  readonly ends: SocketEnds;
  /** To be set while its counters are read at intervals, which shows a close without a sweep. */
  monitored: boolean;
}

export interface SocketTableListener {
  opened(socket: ProcessSocket): void;
  closed(socket: ProcessSocket): void;
}

/** All the TCP connections of the process, as its descriptor table shows them. */
export interface SocketTable {
  /** Reports what has changed since the last sweep. It pauses often, at each `yield`. */
  sweep(): Iterator<void>;
  /** The socket with this id, if a sweep has seen it. */
  get(id: number): ProcessSocket | undefined;
  close(): void;
}

export interface Kernel {
  openSocketTable(listener: SocketTableListener): SocketTable;
  /** Calls `found` at once if the descriptor is known, else after the next search. */
  find(name: SocketName, found: (socket: KernelSocket | undefined) => void): void;
  /** The Unix sockets that were accepted on `path`, by id, each with whether its peer has hung up. */
  acceptedOn(path: string): Map<number, boolean>;
  /** Gives a function that says whether any peer waits for the process's listener at `address`. */
  acceptQueue(address: Address): () => boolean;
  /** Whether the other end of the pipe, socket or terminal at `descriptor` has closed. */
  hasHungUp(descriptor: number): boolean;
  /** The output that waits on a socket which the caller owns, and knows to be open. */
  unackedBytes(descriptor: number): number;
  /** Runs the next search now. */
  searchNow(): void;
  /** The same, if the last one was long enough ago, or if it costs less than sending `bytes`. */
  searchIfWorthIt(bytes: number): void;
}

/** Loads the kernel detector on first need. `undefined` where it cannot run. */
export type KernelLoader = () => Kernel | undefined;
