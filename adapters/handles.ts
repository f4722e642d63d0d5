/**
 * The runtimes' objects as the public API sees them: just enough of each to tell it from the
 * others, so that users need no runtime's type package.
 */

/** A socket from node:net or node:tls. */
export interface NodeSocket {
  /** Whether it is still connecting. */
  readonly connecting: boolean;
  /** Whether it has been destroyed. */
  readonly destroyed: boolean;
  /** Stops its `data` events. */
  pause(): unknown;
  /** Turns keepalive on or off. */
  setKeepAlive(enable?: boolean, initialDelay?: number): unknown;
}

/** A `Deno.Conn`: TCP, TLS or Unix. */
export interface DenoConn {
  /** This end. */
  readonly localAddr: object;
  /** The other end. */
  readonly remoteAddr: object;
  /** Reads into `buffer`. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Writes some of `data`. */
  write(data: Uint8Array): Promise<number>;
  /** Sends FIN. */
  closeWrite(): Promise<void>;
  /** Frees the socket. */
  close(): void;
}

/** The `socket` option of `Bun.listen` and `Bun.connect`. */
export interface BunSocketHandler {
  /** Asks Bun for plain arrays. */
  readonly binaryType: "uint8array";
  /** Makes the `Connection`. */
  open(socket: object): void;
  /** Delivers input. */
  data(socket: object, data: Uint8Array): void;
  /** Goes on with a write. */
  drain(socket: object): void;
  /** Reports the peer's FIN. */
  end(socket: object): void;
  /** Reports the close, or a reset. */
  close(socket: object, error?: unknown): void;
  /** Reports any other failure. */
  error(socket: object, error: unknown): void;
}

/** A response from node:http or node:https. */
export interface ServerResponse {
  /** The request that it answers. */
  readonly req: object;
  /** Whether the headers have been written. */
  readonly headersSent: boolean;
  /** Whether `end()` has been called. */
  readonly writableEnded: boolean;
}

/** A response from node:http2's compatibility API. */
export interface Http2ServerResponse extends ServerResponse {
  /** The stream that carries it. */
  readonly stream: object;
}

/** The response of an outgoing node:http or node:https request. */
export interface ClientResponse {
  /** Its status. */
  readonly statusCode?: number | undefined;
  /** Whether all of it has been parsed. */
  readonly complete: boolean;
}

/** A server from node:http, node:https or node:http2. */
export interface NodeServer {
  /** Whether it is accepting connections. */
  readonly listening: boolean;
  /** Where it listens. */
  address(): unknown;
  /** Sets its sockets' idle limit. A plain node:net server has no such method. */
  setTimeout(ms?: number): unknown;
}

/** A handler for `Deno.serve` or `Bun.serve`, whatever follows the request in its arguments. */
export type FetchHandler = (request: never, ...rest: never[]) => unknown;

/** What `Deno.serve` or `Bun.serve` returns. */
export type ServeServer =
  | { readonly addr: object; shutdown(): Promise<void> }
  | { readonly pendingRequests: number; stop(closeActiveConnections?: boolean): unknown };
