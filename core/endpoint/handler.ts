import type { Connection } from "../connection/connection.ts";
import { isHangup } from "../peer/hangup_error.ts";
import { callSafely } from "../base/promises.ts";

export type Handler = (connection: Connection) => unknown;
export type ErrorHandler = (error: unknown, connection?: Connection) => unknown;

/** Gives a connection to the application. A failure there ends that connection and no other. */
export function runHandler(
  handler: Handler,
  connection: Connection,
  onError: ErrorHandler | undefined,
): void {
  callSafely(handler, connection, (error) => {
    const ordinary = isHangup(error);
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
