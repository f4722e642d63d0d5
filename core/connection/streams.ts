/** A connection's reads and writes, in the standard shapes. */

import type { Connection } from "./connection.ts";
import { HangupError } from "../peer/hangup_error.ts";
import type { Form } from "./inbox.ts";

export function toReadable(connection: Connection): ReadableStream<Uint8Array> {
  const cancelled = new AbortController();
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = await connection.read({ signal: cancelled.signal });
      if (chunk === null) controller.close();
      else controller.enqueue(chunk);
    },
    cancel: (reason) => cancelled.abort(reason),
    // A queue here would read the end early, and that closes the connection.
  }, { highWaterMark: 0 });
}

export function toWritable(connection: Connection): WritableStream<Uint8Array> {
  return new WritableStream<Uint8Array>({
    start(controller) {
      // `abort` below waits for the write under way, which a stalled peer never lets finish.
      const { signal } = controller as { signal?: AbortSignal };
      signal?.addEventListener(
        "abort",
        () => queueMicrotask(() => connection.abort(signal.reason)),
      );
      connection.onClose((info) => {
        // After a FIN or close(), writes may still be on their way, and each tells its own fate.
        if (info.reason !== "eof" && info.reason !== "local") {
          controller.error(new HangupError(info));
        }
      });
    },
    write: (chunk) => connection.write(chunk),
    close: () => connection.closeWrite(),
    abort: (reason) => connection.abort(reason),
  });
}

/** Leaving a loop early leaves the connection open, and takes no byte from it. */
export function toIterator(
  read: <T>(form: Form<T>) => Promise<T>,
): AsyncIterableIterator<Uint8Array> {
  return {
    next: () => read(toResult),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}

function toResult(chunk: Uint8Array | null): IteratorResult<Uint8Array> {
  return chunk === null ? { done: true, value: undefined } : { done: false, value: chunk };
}
