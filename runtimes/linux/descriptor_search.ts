/** Finds sockets whose descriptors a runtime hides, by their addresses. */

import type { SocketName } from "../../core/detect/kernel.ts";
import { openDescriptors } from "./descriptor_table.ts";
import type { Address } from "../../core/peer/peer.ts";
import { SO_ACCEPTCONN, SOL_SOCKET } from "./calls/abi.ts";
import { canonicalIp } from "./calls/ip_text.ts";
import type { Syscalls } from "./calls/syscalls.ts";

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
 * One pass over the open descriptors, for all of `names`. `portOf` gives a descriptor's remote port,
 * and `fits` checks the rest of a name.
 *
 * A client may use one port towards two of our addresses. So where a runtime does not give the
 * local end, a match counts only if it is the only one: no socket is better than the wrong one.
 */
export function search(
  sys: Syscalls,
  names: readonly SocketName[],
  portOf: (fd: number) => number | undefined,
  fits: (fd: number, name: SocketName) => boolean,
): (number | undefined)[] {
  const byPort = new Map<number | undefined, number[]>();
  for (const name of names) byPort.set(name.remote!.port, []);
  for (const batch of openDescriptors(sys)) {
    for (const fd of batch) if (!sys.isDuplicate(fd)) byPort.get(portOf(fd))?.push(fd);
  }
  return names.map((name) => {
    const found = byPort.get(name.remote!.port)!.filter((fd) => fits(fd, name));
    // Another copy of Hangup may hold a duplicate, which is the same socket.
    const unique = found.length < 2 || new Set(found.map((fd) => sys.identify(fd))).size === 1;
    return unique ? found[0] : undefined;
  });
}

/** An accepted Unix socket has its listener's path as its own. */
export function acceptedOn(sys: Syscalls, path: string): Map<number, boolean> {
  const sockets = new Map<number, boolean>();
  for (const fd of [...openDescriptors(sys)].flat()) {
    if (sys.localPath(fd) !== path || sys.option(fd, SOL_SOCKET, SO_ACCEPTCONN) !== 0) continue;
    const id = sys.cookie(fd);
    if (id !== undefined) sockets.set(id, (sys.condition(fd) ?? "open") !== "open");
  }
  return sockets;
}

/** The descriptors that listen at `address`. There is none in a worker of node:cluster. */
export function listeningOn(sys: Syscalls, address: Address): number[] {
  return [...openDescriptors(sys)].flat().filter((fd) =>
    sys.option(fd, SOL_SOCKET, SO_ACCEPTCONN) === 1 &&
    ("path" in address
      ? sys.localPath(fd) === address.path
      : sys.localEnd(fd)?.port === address.port)
  );
}
