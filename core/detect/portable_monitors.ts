/**
 * The sockets that this thread monitors with `kernel: false`. Nothing marks those in the kernel,
 * so `protect()` looks them up here.
 */

import type { ProcessSocket, SocketName } from "./kernel.ts";

const counts = new Map<string, number>();

/** Returns a function that takes the socket off the list. */
export function listPortableMonitor({ descriptor, local, remote }: SocketName): () => void {
  const key = descriptor === undefined ? `${local?.port ?? ""} ${remote?.port}` : `${descriptor}`;
  counts.set(key, (counts.get(key) ?? 0) + 1);
  return () => {
    const left = counts.get(key)! - 1;
    if (left > 0) counts.set(key, left);
    else counts.delete(key);
  };
}

export function hasPortableMonitor(socket: ProcessSocket): boolean {
  if (counts.size === 0) return false;
  const { localAddress: local, remoteAddress: remote } = socket.ends;
  return [`${socket.descriptor}`, `${local.port} ${remote.port}`, ` ${remote.port}`]
    .some((key) => counts.has(key));
}
