import { hasMethods } from "../../core/base/arguments.ts";
import { ignore } from "../../core/base/promises.ts";
import {
  type CloseInfo,
  closeInfo,
  codeOf,
  type Detector,
  explain,
} from "../../core/peer/close_info.ts";
import type { SocketName } from "../../core/detect/kernel.ts";
import type { Address } from "../../core/peer/peer.ts";
import { OWN_BYTES } from "../../core/connection/allowance.ts";
import type { KeepAliveControl } from "../../core/detect/portable_keep_alive.ts";
import { NO_BYTES, type Transport, type TransportEvents } from "../../core/connection/transport.ts";
import { descriptorOf } from "./internals.ts";
import type { DenoConn } from "../handles.ts";

/**
 * A pending read pins its buffer, so a quiet connection waits with a small one. A smaller one would
 * split ordinary messages, which the other runtimes deliver whole.
 */
const SMALL_READ = 1024;
/** The two together fit in what a connection may always read ahead. */
const LARGE_READ = OWN_BYTES - SMALL_READ;

/** A large buffer whose last read was small, and so was copied out of it. */
let spareLarge: Uint8Array | undefined;

export function isDenoConn(value: unknown): value is DenoConn {
  return hasMethods(value, "read", "write", "closeWrite", "close") &&
    "localAddr" in (value as object);
}

export function denoAddress(address: object): Address | undefined {
  const { hostname, port, path } = address as { hostname?: string; port?: number; path?: string };
  if (hostname !== undefined && port !== undefined) return { hostname, port };
  return path ? { path } : undefined;
}

/**
 * A `Deno.Conn`. It is read with `read()`: its `readable` costs twice as much, and closes both
 * directions at EOF.
 */
export class DenoTransport implements Transport {
  readonly localAddress: Address | undefined;
  readonly remoteAddress: Address | undefined;
  finSent = false;
  readonly #conn: DenoConn;
  #events!: TransportEvents;
  #small: Uint8Array | undefined;
  #buffer: Uint8Array | undefined;
  #expectMore = false;
  #paused = false;
  #over = false;
  #unsent: Uint8Array | undefined;

  constructor(conn: DenoConn) {
    this.#conn = conn;
    this.localAddress = denoAddress(conn.localAddr);
    this.remoteAddress = denoAddress(conn.remoteAddr);
  }

  /** Deno has no call that sends RST. */
  get resetsByKernel(): boolean {
    return true;
  }

  get encrypted(): boolean {
    return "handshake" in this.#conn;
  }

  start(events: TransportEvents): void {
    this.#events = events;
    this.#read();
  }

  pause(): void {
    this.#paused = true;
  }

  resume(): void {
    this.#paused = false;
    this.#read();
  }

  write(data: Uint8Array): boolean {
    this.#unsent = data;
    this.#conn.write(data).then(this.#wrote, this.#writeFailed);
    return false;
  }

  shutdown(): boolean {
    this.finSent = true;
    this.#conn.closeWrite().then(() => this.#events.written(), this.#writeFailed);
    return false;
  }

  peek(): void {
    if (this.#unsent !== undefined || this.finSent) return;
    this.#conn.write(NO_BYTES).catch((error) => {
      // A Unix socket gives EPIPE after an orderly close as well, and a probe has lost nothing.
      if (this.#tcpEnds() === undefined && codeOf(error) === "EPIPE") {
        this.#events.peerFinished("probe");
      } else this.#events.writeFailed(explainDenoError(error, "probe"));
    });
  }

  /** A closed `Conn` still shows its old descriptor, so the addresses go along as a check. */
  socketName(): SocketName {
    return { descriptor: descriptorOf(this.#conn), ...this.#tcpEnds() };
  }

  keepAliveControl(): KeepAliveControl {
    const socket = this.#conn as { setKeepAlive?(on: boolean): void };
    const set = (plan: object | undefined): void => {
      try {
        socket.setKeepAlive?.(plan !== undefined);
      } catch {
        // The socket has just closed, which the pending read reports.
      }
    };
    return { socket, set };
  }

  release(): void {
    this.#over = true;
    try {
      // Before Deno 2.9 a pending read outlives `close()`, and keeps the socket open and the process
      // alive. Under TLS a FIN would come with a close_notify, which makes a cut stream look whole.
      if (this.#buffer !== undefined) {
        (this.#conn as { unref?(): void }).unref?.();
        if (!this.finSent && !this.encrypted) this.#conn.closeWrite().catch(ignore);
      }
      this.#conn.close();
    } catch {
      // Its previous owner has closed it already.
    }
  }

  #tcpEnds(): SocketName | undefined {
    const { localAddress: local, remoteAddress: remote } = this;
    return local && remote && "port" in local && "port" in remote ? { local, remote } : undefined;
  }

  #read(): void {
    if (this.#buffer !== undefined || this.#paused || this.#over) return;
    if (this.#expectMore) {
      this.#buffer = spareLarge ?? new Uint8Array(LARGE_READ);
      spareLarge = undefined;
    } else {
      this.#buffer = this.#small ??= new Uint8Array(SMALL_READ);
    }
    this.#conn.read(this.#buffer).then(this.#didRead, this.#readFailed);
  }

  readonly #didRead = (length: number | null): void => {
    if (length === null) return this.#endInput(undefined);
    const buffer = this.#buffer!;
    const small = buffer === this.#small;
    const handOver = !small && length > LARGE_READ / 2;
    const chunk = handOver ? buffer.subarray(0, length) : buffer.slice(0, length);
    if (!small && !handOver) spareLarge = buffer;
    this.#expectMore = length >= (small ? SMALL_READ : LARGE_READ / 4);
    this.#buffer = undefined;
    if (length > 0) this.#events.received(chunk);
    this.#read();
  };

  readonly #readFailed = (error: unknown): void => {
    // TLS that ends without close_notify. Node and Bun cannot tell that from any other end.
    const ended = error instanceof Error && error.name === "UnexpectedEof";
    this.#endInput(ended ? undefined : explainDenoError(error, "read"));
  };

  #endInput(failure: CloseInfo | undefined): void {
    this.#over = true;
    this.#buffer = this.#small = undefined;
    this.#events.inputEnded(failure);
  }

  readonly #wrote = (length: number): void => {
    const data = this.#unsent!;
    if (length < data.length) return void this.write(data.subarray(length));
    this.#unsent = undefined;
    this.#events.written();
  };

  readonly #writeFailed = (error: unknown): void => {
    this.#events.writeFailed(explainDenoError(error, "write"));
  };
}

function explainDenoError(error: unknown, detectedBy: Detector): CloseInfo {
  const closedByOwner = error instanceof Error && /^(BadResource|Interrupted)$/.test(error.name);
  return closedByOwner ? closeInfo("local", "caller", error) : explain(error, detectedBy);
}
