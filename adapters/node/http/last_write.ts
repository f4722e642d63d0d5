/**
 * On Node, `end()` puts an empty chunk behind a body, and that is written by itself if the body has
 * filled the socket. On a Unix socket such a write fails once the client has read all and closed. It
 * fails just as a write of the body does when the client leaves early, and either empties the queue.
 * So the queue has to be looked at between the two writes.
 */

import type { Socket } from "node:net";
import { runInContext } from "../../../core/base/context.ts";
import { builtin, ON_BUN, ON_DENO } from "../builtins.ts";
import { isEncrypted } from "../net/socket_state.ts";
import { shadow } from "../shadow.ts";

const looks = new Set<() => void>();
let scheduled = false;

export function mayFailAfterLastByte(socket: Socket): boolean {
  return !ON_DENO && !ON_BUN && !isEncrypted(socket) && socket.localPort === undefined &&
    !socket.destroyed;
}

/**
 * Calls `look` before each write that the stream starts, and after each poll, in which libuv may have
 * gone on with one. Returns a function that stops that.
 */
export function lookBetweenWrites(socket: Socket, look: () => void): () => void {
  const undo = (["_write", "_writev"] as const).map((name) => {
    const write = socket[name] as (...rest: unknown[]) => void;
    return shadow(socket, name, (...rest: unknown[]) => {
      if (looks.has(look)) look();
      write.apply(socket, rest);
    });
  });
  looks.add(look);
  if (!scheduled) runInContext(undefined, lookAfterNextPoll);
  return () => {
    looks.delete(look);
    for (const unshadow of undo) unshadow();
  };
}

/** An immediate that is unreferenced waits for the event loop to wake, and so does not spin it. */
function lookAfterNextPoll(): void {
  scheduled = looks.size > 0;
  if (!scheduled) return;
  builtin("node:timers").setImmediate(() => {
    for (const look of looks) look();
    lookAfterNextPoll();
  }).unref();
}
