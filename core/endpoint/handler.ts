import type { Connection } from "../connection/connection.ts";
import { hangupsIn } from "../peer/hangup_error.ts";
import { callSafely } from "../base/promises.ts";
import type { ConnectionMachine } from "../connection/connection_machine.ts";

export type Handler = (connection: Connection) => unknown;
export type ErrorHandler = (error: unknown, connection?: Connection) => unknown;

/** Gives a connection to the application. A failure there ends that connection and no other. */
export function runHandler(
  handler: Handler,
  connection: ConnectionMachine,
  onError: ErrorHandler | undefined,
  closing?: AbortSignal,
): void {
  callSafely(handler, connection, (error) => {
    // The ending of any other connection, such as a backend's, is a failure like any other.
    const ordinary = hangupsIn(error)
      .some((it) => connection.failsWith(it.info) || it === closing?.reason);
    // A connection that is already ending may still have output to deliver.
    if (ordinary && connection.closeInfo !== undefined) connection.close();
    else connection.abort(error);
    if (!ordinary) reportError(onError, error, connection);
  });
}

export function reportError(
  onError: ErrorHandler | undefined,
  error: unknown,
  connection?: Connection,
): void {
  if (onError === undefined) log(error);
  else callSafely(() => onError(error, connection), undefined, log);
}

function log(error: unknown): void {
  console.error("Hangup: unhandled error in a listener:", error);
}
