/** Carries bytes between a connection and a child process, and ends each when the other ends. */

import { now, sleep } from "../../base/clock.ts";
import { Deadline } from "../../base/deadline.ts";
import { ignore } from "../../base/promises.ts";
import type { Child, ChildOutput } from "./child.ts";
import type { Connection } from "../connection.ts";

/** More than a pipe holds, so all that a process wrote before it exited fits in this. */
const LAST_BYTES = 4 * 1024 * 1024;
/** A grandchild can hold the pipe open, so silence ends the output too, and so does time. */
const QUIET = 250;
const LONGEST_TAIL = 2000;
const EXIT_POLL = 10;
/** SIGKILL cannot be refused, but an orphan that nobody reaps would be waited on for ever. */
const KILL_WAIT = 250;

/** How a process ended, and whether it or its connection was the first to. */
export interface ProcessResult {
  /** The exit code, or `null` if a signal ended the process. */
  readonly code: number | null;
  /** The name of that signal, or `null`. */
  readonly signal: string | null;
  /** `"peer"` if the connection had ended, for any reason, before the process exited. */
  readonly endedFirst: "process" | "peer";
}

/** `grace` is the time that the process gets at each stage of being ended. */
export async function bridgeChild(
  child: Child,
  connection: Connection,
  grace: number,
): Promise<ProcessResult> {
  const { exited } = child;
  const fed = feed(connection, child);
  const outputs = child.outputs.map((output) => relay(output, connection, exited));

  const departure = await Promise.race([exited.then(ignore), connection.closed]);
  if (departure === undefined) {
    await Promise.all(outputs);
  } else if (departure.reason === "eof") {
    for (const stage of [fed, exited]) {
      const due = now() + grace;
      await Deadline.race(Promise.race([stage, exited]), () => due);
    }
  }
  const terminated = terminate(child, grace);
  await Promise.all(outputs);
  child.destroyInput();
  connection.close();
  // This waits for the output to leave, and not for the peer to close.
  await Promise.all([connection.closeWrite().catch(ignore), terminated]);
  return { ...await exited, endedFirst: departure === undefined ? "process" : "peer" };
}

/** Resolves when the input is over. What the process will not take is read and dropped. */
async function feed(connection: Connection, child: Child): Promise<void> {
  try {
    for await (const chunk of connection) await child.write(chunk);
    child.endInput();
  } catch {
    // The input was cut short. It stays open, so that the process does not take it for whole.
  }
}

/** Resolves when the process has exited and the connection has been given all its output. */
async function relay(
  output: ChildOutput,
  connection: Connection,
  exited: Promise<unknown>,
): Promise<void> {
  let allowance = 0;
  let heardAt = 0;
  const resume = (): void => void output.resume();
  const ended = output.read((chunk) => {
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
  await Deadline.race(ended, () => Math.min(heardAt + QUIET, exitedAt + LONGEST_TAIL));
  output.destroy();
}

/** No signal follows the first sign that the group is empty: its number is then free for reuse. */
async function terminate(child: Child, grace: number): Promise<void> {
  for (const [signal, patience] of [["SIGTERM", grace], ["SIGKILL", KILL_WAIT]] as const) {
    let alive = child.signal(signal);
    for (const end = now() + patience; alive && now() < end; alive = child.signal(0)) {
      await sleep(EXIT_POLL);
    }
    if (!alive) return;
  }
}
