/** Tells a system call that was refused from one that only found its socket closed. */

import { degrade } from "../../../core/base/diagnostics.ts";

/**
 * The errors that say something of this process or this machine. Any other is news about one
 * descriptor: that it is closed, is no socket, is not connected, or is not of TCP.
 */
const REFUSALS: Record<number, string> = {
  1: "EPERM",
  12: "ENOMEM",
  13: "EACCES",
  14: "EFAULT",
  23: "ENFILE",
  24: "EMFILE",
  28: "ENOSPC",
  38: "ENOSYS",
  97: "EAFNOSUPPORT",
  105: "ENOBUFS",
  109: "ETOOMANYREFS",
};

const UNPINNED = "protect() changes sockets by their numbers, which another thread could reuse";
const UNSEEN = "a close behind unread input may be missed";

/** What is lost when each call is refused. */
const EFFECTS: Record<string, string> = {
  socketpair: UNPINNED,
  sendmsg: UNPINNED,
  recvmsg: UNPINNED,
  setsockopt: "a quiet peer is not probed, and protect() cannot time a socket out",
  connect: "a socket cannot be reset, so in mid-write it ends only at its next retransmission",
  fcntl: "the state of a socket cannot be read once its runtime has closed it",
  select: "descriptors above 65,535 are not searched",
  epoll_ctl: UNSEEN,
  epoll_wait: UNSEEN,
  poll: UNSEEN,
};

export function describeFailure(call: string, errno: number): string {
  return `${call} failed with ${REFUSALS[errno] ?? `error ${errno}`}`;
}

export function noteFailure(call: string, errno: number): void {
  // `socketpair` is given no descriptor to have news about.
  if (REFUSALS[errno] === undefined && call !== "socketpair") return;
  const effect = EFFECTS[call] ?? "a departure may be missed";
  degrade(call, `${describeFailure(call, errno)}, so ${effect}`);
}
