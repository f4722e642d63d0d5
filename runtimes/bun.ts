import type { PeerCertificate } from "node:tls";
import { builtin, currentProcess } from "../adapters/node/builtins.ts";
import { type BunSocket, socketHandler } from "../adapters/bun/transport.ts";
import { handshakeFailure } from "../core/endpoint/connect_errors.ts";
import type { Attempt } from "../core/endpoint/dial.ts";
import type { ClientTls, ServerTls } from "../core/endpoint/tls_options.ts";
import type { AcceptHandler, Acceptor } from "../core/endpoint/socket_listener.ts";
import type { Address } from "../core/peer/peer.ts";
import type { Transport } from "../core/connection/transport.ts";
import {
  firstThatLoads,
  type Libc,
  type LibcFunctions,
  mapSignatures,
} from "./linux/calls/libc.ts";
import type { Runtime } from "./runtime.ts";

declare const Bun: {
  listen(options: object): { port: number; getsockname(result: object): void; stop(): void };
  connect(options: object): Promise<unknown>;
};

export function bunRuntime(): Runtime {
  return { name: "bun", listen, connect, bodiesAreStreams: false, loadLibc };
}

// deno-lint-ignore require-await -- a failure to bind must be a rejection, as on Node
async function listen(
  address: Address,
  tls: ServerTls | undefined,
  acceptHandler: AcceptHandler,
): Promise<Acceptor> {
  const handshakes = new WeakMap<object, (succeeded: boolean) => void>();
  const handler = socketHandler((transport, socket) => {
    if (tls === undefined) return acceptHandler.accept(transport);
    const finish = acceptHandler.handshake(transport);
    transport.onClosed = () => finish();
    handshakes.set(socket, (succeeded) => finish(succeeded ? transport : undefined));
  }, "path" in address ? { local: address } : undefined);
  const handshake = (socket: object, succeeded: boolean): void => {
    handshakes.get(socket)?.(succeeded);
    handshakes.delete(socket);
  };
  const listener = Bun.listen({
    ...bunAddress(address),
    allowHalfOpen: true,
    // Otherwise Bun shares the port with any other listener that asks for it.
    exclusive: true,
    tls,
    socket: tls ? { ...handler, handshake } : handler,
  });
  const bound = { address: "", port: 0 };
  listener.getsockname(bound);
  return {
    address: "path" in address ? address : { hostname: bound.address, port: listener.port },
    close: () => Promise.resolve(listener.stop()),
  };
}

function connect(
  address: Address,
  tls: ClientTls | undefined,
  attempt: Attempt,
): Promise<Transport> {
  return new Promise((resolve, reject) => {
    let opened: Transport;
    const handler = socketHandler((transport) => {
      opened = transport;
      if (tls === undefined) return resolve(transport);
      attempt.handshaking(transport);
      transport.onClosed = (error) => reject(handshakeFailure(error ?? "the peer closed"));
    }, "path" in address ? { remote: address } : undefined);
    const handshake = (socket: BunSocket, succeeded: boolean, error: unknown): void => {
      // The identity is checked here, so that verifying does not rest on Bun's defaults.
      const failure = error ?? identityError(socket, tls!) ?? (succeeded ? undefined : "refused");
      if (failure === undefined) resolve(opened);
      else reject(handshakeFailure(failure));
    };
    Bun.connect({
      ...bunAddress(address),
      allowHalfOpen: true,
      tls: tls && { ca: tls.ca, serverName: tls.servername, rejectUnauthorized: true },
      socket: tls ? { ...handler, handshake } : handler,
    }).catch(reject);
  });
}

function identityError(socket: BunSocket, { servername }: ClientTls): unknown {
  const certificate = socket.getPeerCertificate() as PeerCertificate | undefined;
  if (certificate?.raw === undefined) return "the peer sent no certificate";
  return builtin("node:tls").checkServerIdentity(servername, certificate);
}

function bunAddress(address: Address): object {
  return "path" in address ? { unix: address.path } : address;
}

function loadLibc(files: readonly string[]): Libc {
  const ffi = currentProcess().getBuiltinModule("bun:ffi") as unknown as {
    dlopen(
      file: string,
      symbols: object,
    ): { symbols: LibcFunctions & { __errno_location(): number } };
    read: { i32(address: number): number };
  };
  const symbols = mapSignatures((_name, parameters) => ({
    args: parameters.map((type) => type === "buffer" ? "ptr" : type),
    returns: "i32",
  }));
  const all = { ...symbols, __errno_location: { args: [], returns: "ptr" } };
  const functions = firstThatLoads(files, (file) => ffi.dlopen(file, all).symbols);
  const errno = functions.__errno_location();
  return { ...functions, errno: () => ffi.read.i32(errno) };
}
