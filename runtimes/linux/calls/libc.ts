import { messageOf } from "../../../core/peer/close_info.ts";

type Parameter = "i32" | "usize" | "buffer";

/** The functions that the detector calls. Each returns a small integer, negative on failure. */
const SIGNATURES = {
  epoll_create1: ["i32"],
  epoll_ctl: ["i32", "i32", "i32", "buffer"],
  epoll_wait: ["i32", "buffer", "i32", "i32"],
  poll: ["buffer", "usize", "i32"],
  socket: ["i32", "i32", "i32"],
  socketpair: ["i32", "i32", "i32", "buffer"],
  sendmsg: ["i32", "buffer", "i32"],
  recvmsg: ["i32", "buffer", "i32"],
  recv: ["i32", "usize", "usize", "i32"],
  recvfrom: ["i32", "buffer", "usize", "i32", "usize", "usize"],
  strtol: ["buffer", "buffer", "i32"],
  connect: ["i32", "buffer", "i32"],
  shutdown: ["i32", "i32"],
  getsockname: ["i32", "buffer", "buffer"],
  getsockopt: ["i32", "i32", "i32", "buffer", "buffer"],
  setsockopt: ["i32", "i32", "i32", "buffer", "i32"],
  ioctl: ["i32", "usize", "buffer"],
  fcntl: ["i32", "i32", "i32"],
  select: ["i32", "buffer", "usize", "usize", "buffer"],
  syscall: ["usize", "usize", "buffer"],
  uname: ["buffer"],
  close: ["i32"],
} as const satisfies Record<string, readonly Parameter[]>;

type Name = keyof typeof SIGNATURES;
type Arguments<P> = { -readonly [I in keyof P]: P[I] extends "buffer" ? ArrayBufferView : number };

export type LibcFunctions = { [N in Name]: (...rest: Arguments<(typeof SIGNATURES)[N]>) => number };

export interface Libc extends LibcFunctions {
  /** Why the last call of this thread failed. */
  errno(): number;
}

/** Describes each function in a runtime's own terms. */
export function mapSignatures<T>(
  describe: (name: string, parameters: readonly Parameter[]) => T,
): Record<Name, T> {
  const entries = Object.entries(SIGNATURES).map(([name, types]) => [name, describe(name, types)]);
  return Object.fromEntries(entries);
}

export function firstThatLoads<T>(files: readonly string[], load: (file: string) => T): T {
  const failures: string[] = [];
  for (const file of files) {
    try {
      return load(file);
    } catch (error) {
      failures.push(messageOf(error));
    }
  }
  throw new Error(`libc did not load (${failures.join("; ")})`);
}
