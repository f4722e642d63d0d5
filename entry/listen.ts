import { OptionReader, requireFunction } from "../core/base/arguments.ts";
import { openingFailure } from "../core/endpoint/connect_errors.ts";
import type { Connection } from "../core/connection/connection.ts";
import { readAddress } from "../core/endpoint/addresses.ts";
import { readServerTls } from "../core/endpoint/tls_options.ts";
import type { ErrorHandler } from "../core/endpoint/handler.ts";
import { SocketListener } from "../core/endpoint/socket_listener.ts";
import type { Listener } from "../core/endpoint/listener.ts";
import { ENDPOINT_OPTIONS, type ListenOptions } from "../core/endpoint/options.ts";
import { addressesFreed } from "../core/endpoint/shutdown.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import { currentRuntime, loadKernel, maxPathBytes } from "../runtimes/current.ts";
import { formatAddress } from "../core/peer/address.ts";

/**
 * Listens on a TCP port or a Unix socket, and calls `onConnection` for each peer.
 *
 * A handler that throws aborts its own connection, and the error goes to `onError`. A handler that
 * returns leaves its connection open.
 *
 * @example
 * ```ts
 * import { listen } from "@hangup/hangup";
 *
 * await listen({ port: 7000 }, async (connection) => {
 *   for await (const chunk of connection) await connection.write(chunk);
 * });
 * ```
 */
export async function listen(
  options: ListenOptions,
  onConnection: (connection: Connection) => unknown,
): Promise<Listener> {
  const read = new OptionReader("listen", options);
  const settings = readSettings("listen", options, [
    ...ENDPOINT_OPTIONS,
    "maxConnections",
    "deferAccept",
    "onError",
    ...USES.connection,
  ]);
  const address = readAddress(read, 0, maxPathBytes());
  const tls = readServerTls(read);
  const admission = {
    maxConnections: read.count("maxConnections", 1) ?? Infinity,
    deferAccept: read.duration("deferAccept", 1),
    onError: read.callback<ErrorHandler>("onError"),
  };
  requireFunction("listen", "onConnection", onConnection);

  const freeing = addressesFreed();
  if (freeing !== undefined) await freeing;
  const listener = new SocketListener(onConnection, settings, admission, loadKernel);
  try {
    return listener.open(await currentRuntime().listen(address, tls, listener), settings.signal);
  } catch (error) {
    throw openingFailure(`listen on ${formatAddress(address)}`, error);
  }
}
