import { type CloseInfo, closeInfo, explain, systemError } from "../../core/peer/close_info.ts";
import type { SocketName } from "../../core/detect/kernel.ts";
import type { Address } from "../../core/peer/peer.ts";
import type { KeepAliveControl } from "../../core/detect/portable_keep_alive.ts";
import type { KnownEnds, Transport, TransportEvents } from "../../core/connection/transport.ts";
import type { BunSocketHandler } from "../handles.ts";

export interface BunSocket {
  readonly fd: number;
  readonly localAddress?: string;
  readonly localPort?: number;
  readonly remoteAddress?: string;
  readonly remotePort?: number;
  write(data: Uint8Array): number;
  pause(): void;
  resume(): void;
  shutdown(): void;
  close(): void;
  terminate(): void;
  setKeepAlive(on: boolean, delay: number): unknown;
  getTLSVersion(): string | undefined;
  getPeerCertificate(): object | undefined;
}

const transports = new WeakMap<object, BunTransport>();

/** Bun's callbacks for any number of sockets, each passed on to the socket's transport. */
export function socketHandler(
  opened: (transport: BunTransport, socket: BunSocket) => void,
  known?: KnownEnds,
): BunSocketHandler {
  return {
    binaryType: "uint8array",
    open(socket) {
      const transport = new BunTransport(socket as BunSocket, known);
      transports.set(socket, transport);
      opened(transport, socket as BunSocket);
    },
    data: (socket, data) => transports.get(socket)?.events.received(data),
    drain: (socket) => transports.get(socket)?.drained(),
    end: (socket) => transports.get(socket)?.events.inputEnded(),
    // A reset comes as this second argument, never through `error`.
    close: (socket, error) => transports.get(socket)?.closed(error),
    error: (socket, error) => transports.get(socket)?.closed(error),
  };
}

/** Keeps the events that Bun delivers between a socket's opening and its `Connection`. */
class EarlyEvents {
  readonly #calls: ((events: TransportEvents) => void)[] = [];

  received(chunk: Uint8Array): void {
    this.#calls.push((events) => events.received(chunk));
  }

  inputEnded(failure?: CloseInfo): void {
    this.#calls.push((events) => events.inputEnded(failure));
  }

  replay(events: TransportEvents): void {
    for (const call of this.#calls) call(events);
  }
}

/** One of Bun's native sockets. Bun reports a reset even while paused, so there is no `peek`. */
export class BunTransport implements Transport {
  readonly localAddress: Address | undefined;
  readonly remoteAddress: Address | undefined;
  events: TransportEvents | EarlyEvents = new EarlyEvents();
  finSent = false;
  /** Hears of the close, for whoever waits on a handshake. */
  onClosed: ((error: unknown) => void) | undefined;
  readonly #socket: BunSocket;
  #unsent: Uint8Array | undefined;
  #closed = false;

  constructor(socket: BunSocket, known?: KnownEnds) {
    this.#socket = socket;
    this.localAddress = known?.local ?? address(socket.localAddress, socket.localPort);
    this.remoteAddress = known?.remote ?? address(socket.remoteAddress, socket.remotePort);
  }

  get resetsByKernel(): boolean {
    return false;
  }

  get closesItself(): boolean {
    return true;
  }

  get encrypted(): boolean {
    return !!this.#socket.getTLSVersion();
  }

  start(events: TransportEvents): void {
    const early = this.events as EarlyEvents;
    this.events = events;
    early.replay(events);
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  write(data: Uint8Array): boolean {
    const length = this.#socket.write(data);
    this.#unsent = length === data.length || length < 0 ? undefined : data.subarray(length);
    if (length < 0) this.#output().writeFailed(brokenPipe());
    return length === data.length;
  }

  /** Not `end()`, which closes both directions and can drop bytes that it had accepted. */
  shutdown(): boolean {
    if (this.#closed) {
      this.#output().writeFailed(brokenPipe());
      return false;
    }
    this.finSent = true;
    this.#socket.shutdown();
    return true;
  }

  socketName(): SocketName | undefined {
    const descriptor = this.#socket.fd;
    return descriptor >= 0 ? { descriptor } : undefined;
  }

  keepAliveControl(): KeepAliveControl {
    const socket = this.#socket;
    return { socket, set: (plan) => socket.setKeepAlive(!!plan, (plan?.idle ?? 0) * 1000) };
  }

  release(cut: CloseInfo | undefined): void {
    if (this.#closed) return;
    if (cut === undefined) this.#socket.close();
    else this.#socket.terminate();
  }

  drained(): void {
    if (this.#unsent !== undefined && this.write(this.#unsent)) this.#output().written();
  }

  closed(error: unknown): void {
    this.#closed = this.#socket.fd < 0;
    this.onClosed?.(error);
    if (error) return this.events.inputEnded(explain(error, "read"));
    // Once our FIN is out, the peer's comes as a close with no `end` before it.
    this.events.inputEnded();
    if (!this.finSent) this.events.inputEnded(closeInfo("gone", "runtime"));
  }

  /** Nothing is written before `start`. */
  #output(): TransportEvents {
    return this.events as TransportEvents;
  }
}

function address(hostname: string | undefined, port: number | undefined): Address | undefined {
  return hostname && port !== undefined && port > 0 ? { hostname, port } : undefined;
}

function brokenPipe(): CloseInfo {
  return closeInfo("reset", "write", systemError("EPIPE", "The socket is closed"));
}
