import { denoAddress, DenoTransport } from "../adapters/deno/transport.ts";
import type { DenoConn } from "../adapters/handles.ts";
import { allowTurnsWithoutPoll, referenceTimersWith, sleep } from "../core/base/clock.ts";
import { codeOf } from "../core/peer/close_info.ts";
import { handshakeFailure } from "../core/endpoint/connect_errors.ts";
import type { Attempt } from "../core/endpoint/dial.ts";
import type { ClientTls, ServerTls } from "../core/endpoint/tls_options.ts";
import type { AcceptHandler, Acceptor } from "../core/endpoint/socket_listener.ts";
import type { Address } from "../core/peer/peer.ts";
import { ignore } from "../core/base/promises.ts";
import type { Transport } from "../core/connection/transport.ts";
import {
  firstThatLoads,
  type Libc,
  type LibcFunctions,
  mapSignatures,
} from "./linux/calls/libc.ts";
import { BACKLOG, type Runtime } from "./runtime.ts";

interface Conn extends DenoConn {
  setNoDelay?(on: boolean): void;
  handshake?(): Promise<unknown>;
}

interface DenoListener {
  readonly addr: object;
  accept(): Promise<Conn>;
  close(): void;
}

declare const Deno: {
  listen(options: object): DenoListener;
  listenTls(options: object): DenoListener;
  connect(options: object): Promise<Conn>;
  startTls(conn: Conn, options: object): Promise<Conn>;
  dlopen(
    file: string,
    symbols: object,
  ): { symbols: LibcFunctions & { __errno_location(): object } };
  UnsafePointerView: { getArrayBuffer(pointer: object, length: number): ArrayBuffer };
  permissions: { querySync(descriptor: { name: string }): { state: string } };
  refTimer(id: number): void;
  unrefTimer(id: number): void;
};

/** How long to wait before accepting again when the process is out of descriptors. */
const ACCEPT_RETRY = 100;

/** Tokio's `event_interval`: while there is work to do, it polls its sockets only this often. */
const EVENT_INTERVAL = 61;

export function denoRuntime(): Runtime {
  allowTurnsWithoutPoll(EVENT_INTERVAL);
  referenceTimersWith((timer, referenced) => {
    // Deno's timers are numbers in older versions, and objects like Node's in newer ones.
    if (typeof timer === "number") Deno[referenced ? "refTimer" : "unrefTimer"](timer);
    else (timer as Record<"ref" | "unref", () => void>)[referenced ? "ref" : "unref"]();
  });
  return { name: "deno", listen, connect, bodiesAreStreams: false, loadLibc };
}

/** Deno frees a listener's address a turn after `close()`. Whoever wants one waits for that. */
let freeing: Promise<unknown> | undefined;

async function listen(
  address: Address,
  tls: ServerTls | undefined,
  acceptHandler: AcceptHandler,
): Promise<Acceptor> {
  await freeing;
  const options = "path" in address
    ? { ...address, transport: "unix" }
    : { ...address, ...tls, tcpBacklog: BACKLOG };
  const listener = tls ? Deno.listenTls(options) : Deno.listen(options);
  const closing = new AbortController();
  const accepting = acceptAll(listener, acceptHandler, closing.signal);
  return {
    address: "path" in address ? address : denoAddress(listener.addr)!,
    async close() {
      closing.abort();
      listener.close();
      freeing = Promise.all([freeing, accepting]).then(ignore);
      await accepting;
    },
  };
}

async function acceptAll(
  listener: DenoListener,
  acceptHandler: AcceptHandler,
  closing: AbortSignal,
): Promise<void> {
  let failing = false;
  while (!closing.aborted) {
    try {
      admit(await listener.accept(), acceptHandler);
      failing = false;
    } catch (error) {
      // A peer that reset before it was accepted is no fault of the listener's.
      if (closing.aborted || /^(ENOTCONN|ECONN.*)$/.test(codeOf(error) ?? "")) continue;
      if (!failing) acceptHandler.acceptFailed(error);
      failing = true;
      await sleep(ACCEPT_RETRY);
    }
  }
}

function admit(conn: Conn, acceptHandler: AcceptHandler): void {
  conn.setNoDelay?.(true);
  const transport = new DenoTransport(conn);
  if (conn.handshake === undefined) return acceptHandler.accept(transport);
  const finish = acceptHandler.handshake(transport);
  conn.handshake().then(() => finish(transport), () => finish());
}

async function connect(
  address: Address,
  tls: ClientTls | undefined,
  { signal, handshaking }: Attempt,
): Promise<Transport> {
  await freeing;
  const conn = await Deno.connect(
    "path" in address ? { ...address, transport: "unix" } : { ...address, signal },
  );
  conn.setNoDelay?.(true);
  if (tls === undefined || signal.aborted) return new DenoTransport(conn);
  const secure = await Deno.startTls(conn, { hostname: tls.servername, caCerts: tls.ca ?? [] });
  const transport = new DenoTransport(secure);
  handshaking(transport);
  await secure.handshake!().catch((error) => Promise.reject(handshakeFailure(error)));
  return transport;
}

function loadLibc(files: readonly string[]): Libc {
  // Asked first, because trying without the permission would prompt for it.
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") {
    throw new Error("on Deno it needs --allow-ffi");
  }
  const symbols = mapSignatures((_name, parameters) => ({ parameters, result: "i32" }));
  const all = { ...symbols, __errno_location: { parameters: [], result: "pointer" } };
  const functions = firstThatLoads(files, (file) => Deno.dlopen(file, all).symbols);
  const errno = new Int32Array(
    Deno.UnsafePointerView.getArrayBuffer(functions.__errno_location(), 4),
  );
  return { ...functions, errno: () => errno[0]! };
}
