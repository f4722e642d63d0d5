/** Finds sockets whose descriptors a runtime hides, by their addresses. */

import type { SocketName } from "../../core/detect/kernel.ts";
import * as abi from "./abi.ts";
import { canonicalIp, type Syscalls } from "./syscalls.ts";

const POLL_BATCH = 512;
/** Assumed when /proc cannot be read. */
const FALLBACK_TABLE_SIZE = 65_536;

/** Whether the socket at `fd` has the addresses in `name`, as far as that gives them. */
export function matches(sys: Syscalls, fd: number, { local, remote }: SocketName): boolean {
  const same = (want: SocketName["local"], read: "localEnd" | "remoteEnd"): boolean => {
    if (want === undefined) return true;
    const end = sys[read](fd);
    return end?.port === want.port &&
      (want.hostname === undefined || canonicalIp(want.hostname) === end.ip);
  };
  return same(remote, "remoteEnd") && same(local, "localEnd");
}

/**
 * One pass over the open descriptors, for all of `names`. `held` gives the remote ports that are
 * known already, which spares a system call for each.
 *
 * A client may use one port towards two of our addresses. So where a runtime does not give the
 * local end, a match counts only if it is the only one: no socket is better than the wrong one.
 */
export function search(
  sys: Syscalls,
  names: readonly SocketName[],
  held: ReadonlyMap<number, { readonly remotePort: number | undefined }>,
): (number | undefined)[] {
  const byPort = new Map<number | undefined, number[]>();
  for (const name of names) byPort.set(name.remote!.port, []);
  for (const fd of openDescriptors(sys)) {
    if (sys.isDuplicate(fd)) continue;
    const known = held.get(fd);
    byPort.get(known ? known.remotePort : sys.remotePort(fd))?.push(fd);
  }
  return names.map((name) => {
    const found = byPort.get(name.remote!.port)!.filter((fd) => matches(sys, fd, name));
    return found.length === 1 ? found[0] : undefined;
  });
}

/** `poll` tells the open numbers from the closed ones hundreds at a time. */
function openDescriptors(sys: Syscalls): number[] {
  const open: number[] = [];
  const entries = new Int32Array(2 * POLL_BATCH);
  const size = tableSize(sys);
  for (let first = 0; first < size; first += POLL_BATCH) {
    const count = Math.min(POLL_BATCH, size - first);
    entries.fill(0);
    for (let i = 0; i < count; i++) entries[2 * i] = first + i;
    // If the call fails, none is marked as closed and all are tried.
    sys.libc.poll(entries, count, 0);
    for (let i = 0; i < count; i++) {
      if (!(entries[2 * i + 1]! >> 16 & abi.POLLNVAL)) open.push(first + i);
    }
  }
  return open;
}

/** The size of the process's descriptor table, which is above every open number. */
function tableSize({ libc }: Syscalls): number {
  const file = libc.open(new TextEncoder().encode("/proc/self/status\0"), abi.O_CLOEXEC);
  if (file < 0) return FALLBACK_TABLE_SIZE;
  const status = new Uint8Array(1024);
  libc.read(file, status, status.length);
  libc.close(file);
  const size = /^FDSize:\s*(\d+)\n/m.exec(new TextDecoder().decode(status));
  return size === null ? FALLBACK_TABLE_SIZE : Number(size[1]);
}
