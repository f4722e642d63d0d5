/**
 * Tries what the detector depends on, since sandboxes and emulators call themselves Linux too. Each
 * of these throws, saying why, if it cannot work at all.
 */

import * as abi from "./calls/abi.ts";
import { describeFailure } from "./calls/failures.ts";
import { SocketPin } from "./socket_pin.ts";
import type { Syscalls } from "./calls/syscalls.ts";

const TOO_OLD = "this kernel lacks SO_COOKIE or TCP_INFO";

/** Also makes the calls by which `protect()` acts, so that a refusal is known before it matters. */
export function tryOnASocket(sys: Syscalls): void {
  const { libc } = sys;
  const fd = libc.socket(abi.AF_INET, abi.SOCK_STREAM | abi.O_CLOEXEC, 0);
  if (fd < 0) throw new Error(describeFailure("socket", libc.errno()));
  try {
    const id = sys.cookie(fd);
    if (id === undefined || sys.sample(fd)?.state !== "CLOSE") throw new Error(TOO_OLD);
    const act = (own = fd): void => {
      sys.optionsOf(own).set("keepAlive", 0);
      sys.reset(own, id);
    };
    new SocketPin(sys).with(fd, id, act, act);
  } finally {
    libc.close(fd);
  }
}

/**
 * For a Worker, which can be terminated before it has closed a socket. It has to go by the version:
 * `SO_COOKIE` came with Linux 4.12, and gVisor and WSL 1, which lack it, say that they are 4.4.
 */
export function tryWithoutASocket({ libc }: Syscalls): void {
  // `struct utsname` is six names of 65 bytes, and the third is the release.
  const names = new Uint8Array(new ArrayBuffer(6 * 65));
  if (libc.uname(names) < 0) throw new Error(describeFailure("uname", libc.errno()));
  const release = new TextDecoder().decode(names.subarray(2 * 65));
  const [major = 0, minor = 0] = release.split(".", 2).map((part) => parseInt(part));
  if (major < 4 || (major === 4 && minor < 12)) throw new Error(TOO_OLD);
}
