import * as abi from "./abi.ts";
import type { Syscalls } from "./syscalls.ts";

const POLL_BATCH = 512;
/** Assumed when /proc cannot be read. */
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
    sys.libc.poll(entries, count, 0);
    const open: number[] = [];
    for (let i = 0; i < count; i++) {
      if (!(entries[2 * i + 1]! >> 16 & abi.POLLNVAL)) open.push(first + i);
    }
    yield open;
  }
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
