import { socketHandler } from "../adapters/bun/transport.ts";
import type { BunSocketHandler } from "../adapters/handles.ts";
import { OptionReader, requireFunction } from "../core/base/arguments.ts";
import type { Connection } from "../core/connection/connection.ts";
import { ConnectionMachine } from "../core/connection/connection_machine.ts";
import { type ErrorHandler, runHandler } from "../core/endpoint/handler.ts";
import type { ListenOptions } from "../core/endpoint/options.ts";
import type { Options } from "../core/peer/options.ts";
import { readSettings, USES } from "../core/peer/settings.ts";
import { loadKernel, prepareClock } from "../runtimes/current.ts";

/**
 * Makes the `socket` option for your own call of `Bun.listen` or `Bun.connect`, because Bun fixes
 * a socket's handlers when it makes the socket.
 *
 * Always pass `allowHalfOpen: true` to Bun. Without it Bun closes the socket at the peer's FIN,
 * and writes that are under way fail. Hangup's own `allowHalfOpen` still decides what a FIN means.
 *
 * @example
 * ```ts
 * import { bunHandlers } from "@hangup/hangup";
 *
 * Bun.listen({
 *   hostname: "127.0.0.1",
 *   port: 7000,
 *   allowHalfOpen: true,
 *   socket: bunHandlers(async (connection) => {
 *     for await (const chunk of connection) await connection.write(chunk);
 *   }),
 * });
 * ```
 */
export function bunHandlers(
  onConnection: (connection: Connection) => unknown,
  options: Options & Pick<ListenOptions, "onError"> = {},
): BunSocketHandler {
  const action = "make Bun handlers";
  requireFunction(action, "onConnection", onConnection);
  const settings = readSettings(action, options, [...USES.connection, "onError"]);
  const onError = new OptionReader(action, options).callback<ErrorHandler>("onError");
  prepareClock();
  return socketHandler((transport) => {
    const connection = new ConnectionMachine(transport, settings, loadKernel).start();
    runHandler(onConnection, connection, onError);
  });
}
