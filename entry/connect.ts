import { OptionReader } from "../core/base/arguments.ts";
import { openingFailure } from "../core/endpoint/connect_errors.ts";
import type { Connection } from "../core/connection/connection.ts";
import { dial } from "../core/endpoint/dial.ts";
import { readAddress } from "../core/endpoint/addresses.ts";
import { readClientTls } from "../core/endpoint/tls_options.ts";
import { type ConnectOptions, ENDPOINT_OPTIONS } from "../core/endpoint/options.ts";
import { addressesFreed } from "../core/endpoint/shutdown.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import { currentRuntime, loadKernel, maxPathBytes } from "../runtimes/current.ts";
import { formatAddress } from "../core/peer/address.ts";

/**
 * Connects to a TCP port or a Unix socket.
 *
 * A failure rejects with the same `code` on every runtime, such as `"ECONNREFUSED"`, or
 * `"ETIMEDOUT"` after `peerTimeout`. An aborted `signal` rejects with its reason.
 *
 * @example
 * ```ts
 * import { connect } from "@hangup/hangup";
 *
 * const connection = await connect({ port: 7000, peerTimeout: 10_000 });
 * connection.onClose(({ reason }) => console.log("ended:", reason));
 * ```
 */
export async function connect(options: ConnectOptions): Promise<Connection> {
  const read = new OptionReader("connect", options);
  const settings = readSettings("connect", options, [...ENDPOINT_OPTIONS, ...USES.connection]);
  const address = readAddress(read, 1, maxPathBytes());
  const tls = readClientTls(read, address);

  const freeing = addressesFreed();
  if (freeing !== undefined) await freeing;
  const runtime = currentRuntime();
  try {
    return await dial((attempt) => runtime.connect(address, tls, attempt), settings, loadKernel);
  } catch (error) {
    settings.signal?.throwIfAborted();
    throw openingFailure(`connect to ${formatAddress(address)}`, error);
  }
}
