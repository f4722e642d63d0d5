// The sockets of this process, as Linux sees them.

import { readdirSync, readFileSync, readlinkSync } from "node:fs";

/** Leaves out Unix sockets, which runtimes open for themselves at any time. */
export function countSockets() {
  const rows = readFileSync("/proc/self/net/unix", "utf8").split("\n");
  const unix = new Set(rows.map((row) => row.split(/\s+/)[6]));
  return readdirSync("/proc/self/fd").filter((fd) => {
    try {
      const inode = /^socket:\[(\d+)/.exec(readlinkSync(`/proc/self/fd/${fd}`))?.[1];
      return inode !== undefined && !unix.has(inode);
    } catch {
      // The descriptor of the listing itself.
      return false;
    }
  }).length;
}

/** The rows of /proc/net/tcp whose local port is `port`. `timer` is 2 while keepalive is on. */
export function socketsOnPort(port) {
  return readFileSync("/proc/self/net/tcp", "utf8").trim().split("\n").slice(1).flatMap((line) => {
    const [, local, remote, state, queues, timer, , , , inode] = line.trim().split(/\s+/);
    const portOf = (end) => parseInt(end.split(":")[1], 16);
    if (portOf(local) !== port) return [];
    return {
      remotePort: portOf(remote),
      closeWait: state === "08",
      timer: parseInt(timer, 16),
      unread: parseInt(queues.split(":")[1], 16),
      owned: inode !== "0" && state !== "0A",
    };
  });
}
