// The sockets of this process, as Linux sees them.

import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, readlinkSync } from "node:fs";

/** What each open descriptor refers to. */
function descriptors() {
  return readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      // The descriptor of the listing itself.
      return [];
    }
  });
}

/** @type {(kind: RegExp) => number} */
export const countDescriptors = (kind) => descriptors().filter((link) => kind.test(link)).length;

/** Leaves out Unix sockets, which runtimes open for themselves at any time. */
export function countSockets() {
  const rows = readFileSync("/proc/self/net/unix", "utf8").split("\n");
  const unix = new Set(rows.map((row) => `socket:[${row.split(/\s+/)[6]}]`));
  return descriptors().filter((link) => link.startsWith("socket:") && !unix.has(link)).length;
}

/** The kernel lists a page at a time, and repeats or skips a row if the table changes meanwhile. */
function tcpRows() {
  const read = () => readFileSync("/proc/self/net/tcp", "utf8").trim().split("\n").slice(1);
  const rows = [...read(), ...read()].map((line) => line.trim().split(/\s+/));
  return [...new Map(rows.map((row) => [`${row[1]} ${row[2]}`, row])).values()];
}

/**
 * The rows of /proc/net/tcp whose local port is `port`. `timer` is 2 while keepalive is on.
 * @param {number} port
 */
export function socketsOnPort(port) {
  return tcpRows().flatMap(([, local, remote, state, queues, timer, , , , inode]) => {
    /** @type {(end: string) => number} */
    const portOf = (end) => parseInt(end.split(":")[1], 16);
    if (portOf(local) !== port) return [];
    return {
      remotePort: portOf(remote),
      closeWait: state === "08",
      timer: parseInt(timer, 16),
      timerLeft: parseInt(timer.split(":")[1], 16) / 100,
      unread: parseInt(queues.split(":")[1], 16),
      owned: inode !== "0" && state !== "0A",
    };
  });
}

/**
 * Adds up one field of `ss --memory` over the connections on a local port.
 * @type {(port: number, field: RegExp) => number}
 */
function sumOnPort(port, field) {
  const filter = ["state", "established", `sport = :${port}`];
  const listed = execFileSync("ss", ["-tnmH", ...filter], { encoding: "utf8", maxBuffer: 2 ** 26 });
  return [...listed.matchAll(field)].reduce((sum, [, size]) => sum + Number(size), 0);
}

/** @type {(port: number) => number} */
export const buffersOnPort = (port) => sumOnPort(port, /\brb(\d+)/g);
/** @type {(port: number) => number} */
export const kernelMemoryOnPort = (port) => sumOnPort(port, /\(r(\d+)/g);
