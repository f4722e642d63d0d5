/** Carries bytes between a connection and a child's pipes, with backpressure. */

import type { Readable, Writable } from "node:stream";
import { now } from "../../core/base/clock.ts";
import type { Connection } from "../../core/connection/connection.ts";
import { Deadline } from "../../core/base/deadline.ts";

/** More than a pipe holds, so all that a process wrote before it exited fits in this. */
const LAST_BYTES = 4 * 1024 * 1024;
/** A grandchild can hold the pipe open, so silence ends the output too, and so does time. */
const QUIET = 250;
const LONGEST_TAIL = 2000;

/** Resolves when the input is over. What the process will not take is read and dropped. */
export async function feed(connection: Connection, input: Writable): Promise<void> {
  try {
    for await (const chunk of connection) {
      if (input.writable) await new Promise((resolve) => input.write(chunk, resolve));
    }
    input.end();
  } catch {
    // The input was cut short. It stays open, so that the process does not take it for whole.
  }
}

/** Resolves when the process has exited and the connection has been given all its output. */
export async function relay(
  output: Readable,
  connection: Connection,
  exited: Promise<unknown>,
): Promise<void> {
  let allowance = 0;
  let heardAt = 0;
  const resume = (): void => void output.resume();
  const ended = new Promise((resolve) => output.once("end", resolve).once("close", resolve));
  output.on("data", (chunk: Uint8Array) => {
    heardAt = now();
    // Output that the peer no longer takes is dropped, so that the process can finish.
    connection.write(chunk).then(resume, resume);
    if ((allowance -= chunk.length) < 0) output.pause();
  });

  await exited;
  // The rest is queued without waiting, which puts a peer that does not read under `closeTimeout`.
  allowance = LAST_BYTES;
  const exitedAt = heardAt = now();
  resume();
  const due = (): number => Math.min(heardAt + QUIET, exitedAt + LONGEST_TAIL);
  await Deadline.race(output.readableEnded ? exited : ended, due);
  output.destroy();
}
