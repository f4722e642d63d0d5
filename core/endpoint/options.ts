import type { Connection } from "../connection/connection.ts";
import type { Options } from "../peer/options.ts";

/** Where to listen, and how to treat the connections. Give `port` or `path`. */
export interface ListenOptions extends Options {
  /** The address to bind. Default `"127.0.0.1"`. */
  hostname?: string | undefined;
  /** Node's name for `hostname`. */
  host?: string | undefined;
  /** The TCP port, as a number or in digits, or 0 for any free one. */
  port?: number | string | undefined;
  /** The file of a Unix socket. */
  path?: string | undefined;
  /** Serves TLS with this certificate chain and key, both PEM. */
  tls?: { cert: string | Uint8Array; key: string | Uint8Array } | false | undefined;
  /** Gets what a handler threw, or a failure to accept. By default these are logged. */
  onError?: ((error: unknown, connection?: Connection) => unknown) | undefined;
  /** Peers beyond this many are reset at once. No limit by default. */
  maxConnections?: number | undefined;
  /** Holds a connection back until its first byte, and drops it if none comes in this many ms. */
  deferAccept?: number | undefined;
}

/** Where to connect, and how to treat the connection. Give `port` or `path`. */
export interface ConnectOptions extends Options {
  /** The host to reach. Default `"127.0.0.1"`. */
  hostname?: string | undefined;
  /** Node's name for `hostname`. */
  host?: string | undefined;
  /** The TCP port, as a number or in digits. */
  port?: number | string | undefined;
  /** The file of a Unix socket. */
  path?: string | undefined;
  /** Speaks TLS, always verifying the certificate: against `ca` (PEM) if that is given. */
  tls?:
    | boolean
    | {
      ca?: string | Uint8Array | readonly (string | Uint8Array)[] | undefined;
      servername?: string | undefined;
    }
    | undefined;
}

export const ENDPOINT_OPTIONS: readonly string[] = ["hostname", "host", "port", "path", "tls"];
