import * as abi from "./calls/abi.ts";
import { noteFailure } from "./calls/failures.ts";
import type { Syscalls } from "./calls/syscalls.ts";

const POLL_BATCH = 512;
/** Assumed when the kernel cannot be asked. */
const FALLBACK_TABLE_SIZE = 65_536;

/**
 * The open descriptors. `poll` tells them from the closed numbers hundreds at a time. Those in
 * `likely` are taken to be open, since polling an open one is the costly case.
 */
export function* openDescriptors(sys: Syscalls, likely: boolean[] = []): Generator<number[]> {
  const entries = new Int32Array(2 * POLL_BATCH);
  const size = tableSize(sys);
  for (let first = 0; first < size; first += POLL_BATCH) {
    const count = Math.min(POLL_BATCH, size - first);
    entries.fill(0);
    for (let i = 0; i < count; i++) entries[2 * i] = likely[first + i] ? -1 : first + i;
    // If the call fails, none is marked as closed and all are tried.
    sys.succeeded("poll", sys.libc.poll(entries, count, 0));
    const open: number[] = [];
    for (let i = 0; i < count; i++) {
      if (!(entries[2 * i + 1]! >> 16 & abi.POLLNVAL)) open.push(first + i);
    }
    yield open;
  }
}

/** The table only ever grows, and its size is a power of two. */
let knownSize = 64;
const LARGEST_TABLE = 2 ** 24;

/**
 * The size of the process's descriptor table, which is above every open number. /proc has it too,
 * but a Worker that is terminated while reading there would leave the file open.
 */
function tableSize(sys: Syscalls): number {
  while (knownSize < LARGEST_TABLE && isInTable(sys, knownSize)) knownSize *= 2;
  return knownSize;
}

/** `select` refuses a closed number that is within the table, and ignores one that is beyond it. */
function isInTable({ libc }: Syscalls, fd: number): boolean {
  if (libc.fcntl(fd, abi.F_GETFD, 0) >= 0) return true;
  const set = new Uint8Array(new ArrayBuffer(fd / 8 + 8));
  set[fd / 8] = 1;
  const noWait = new Uint8Array(new ArrayBuffer(16));
  if (libc.select(fd + 1, set, 0, 0, noWait) < 0) {
    const errno = libc.errno();
    if (errno === abi.EBADF) return true;
    noteFailure("select", errno);
    return fd < FALLBACK_TABLE_SIZE;
  }
  // Another thread may have opened it since the first call.
  return libc.fcntl(fd, abi.F_GETFD, 0) >= 0;
}
