import type { Attempt } from "../core/endpoint/dial.ts";
import type { ClientTls, ServerTls } from "../core/endpoint/tls_options.ts";
import type { AcceptHandler, Acceptor } from "../core/endpoint/socket_listener.ts";
import type { Address } from "../core/peer/peer.ts";
import type { Transport } from "../core/connection/transport.ts";
import type { Libc } from "./linux/calls/libc.ts";

/** What Hangup needs of a runtime. */
export interface Runtime {
  readonly name: "node" | "deno" | "bun" | "unknown";
  listen(
    address: Address,
    tls: ServerTls | undefined,
    acceptHandler: AcceptHandler,
  ): Promise<Acceptor>;
  connect(address: Address, tls: ClientTls | undefined, attempt: Attempt): Promise<Transport>;
  /** Whether every body of a `Response` is a stream already, so that asking for it changes nothing. */
  readonly bodiesAreStreams: boolean;
  /** Binds libc from the first of these files that loads. Throws, saying why, if it cannot. */
  loadLibc(files: readonly string[]): Libc;
}

/** The length of the queue of peers that wait to be accepted. The system may cap it. */
export const BACKLOG = 4096;
