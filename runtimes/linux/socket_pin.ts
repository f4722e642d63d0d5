import * as abi from "./calls/abi.ts";
import type { Syscalls } from "./calls/syscalls.ts";

/** In 32-bit words: `struct msghdr` has 14, and a `cmsghdr` with one descriptor 6. */
const MSG_CONTROL = 8;
const MSG_CONTROL_LENGTH = 10;
const CMSG_DATA = 4;
const CONTROL_BYTES = 24;
const CMSG_LENGTH = 20;

/**
 * Changes a socket that another thread may close at any moment, and never the next owner of its
 * number. That takes a descriptor of our own.
 *
 * `dup` would give one, but if the number had just been reused for a file, closing the duplicate
 * would drop the process's POSIX locks on that file. So the descriptor is sent through a socket
 * pair instead. If it turns out to be the wrong one, it is discarded in flight, which drops none.
 */
export class SocketPin {
  readonly #sys: Syscalls;
  readonly #header = new Uint32Array(new ArrayBuffer(56));
  readonly #control = new Int32Array(new ArrayBuffer(CONTROL_BYTES));
  readonly #pair = new Int32Array(new ArrayBuffer(8));
  #open = false;
  /** Closed to make room, so that a process which has run out of descriptors can free some. */
  #spare = -1;
  #users = 0;

  constructor(sys: Syscalls) {
    this.#sys = sys;
    // No runtime-neutral call gives a buffer's address, but `strtol` stores it where it stopped.
    sys.libc.strtol(this.#control, this.#header.subarray(MSG_CONTROL), 10);
  }

  /** Keeps its descriptors open between uses, until the matching `release()`. */
  retain(): void {
    this.#users++;
    this.#openPair();
  }

  release(): void {
    if (--this.#users > 0 || !this.#open) return;
    for (const fd of [...this.#pair, this.#spare]) if (fd >= 0) this.#sys.libc.close(fd);
    this.#open = false;
    this.#spare = -1;
  }

  /** Calls `use` with a descriptor of the socket that has this id, if `fd` still is that. If no descriptor
   * can be had, it calls `otherwise`. */
  with<T>(
    fd: number,
    id: number,
    use: (fd: number) => T,
    otherwise: () => T | undefined,
  ): T | undefined {
    if (!this.#sys.is(fd, id)) return undefined;
    this.retain();
    const own = this.#open ? this.#pin(fd, id) : undefined;
    try {
      if (own === undefined) return otherwise();
      return this.#sys.is(own, id) ? use(own) : undefined;
    } finally {
      if (own !== undefined) this.#sys.libc.close(own);
      this.#reserve();
      this.release();
    }
  }

  #openPair(): void {
    const type = abi.SOCK_DGRAM | abi.O_CLOEXEC;
    this.#open ||= this.#sys.succeeded(
      "socketpair",
      this.#sys.libc.socketpair(abi.AF_UNIX, type, 0, this.#pair),
    );
    this.#reserve();
  }

  #reserve(): void {
    if (!this.#open || this.#spare >= 0) return;
    this.#spare = this.#sys.libc.fcntl(this.#pair[0]!, abi.F_DUPFD_CLOEXEC, 0);
  }

  #pin(fd: number, id: number): number | undefined {
    const own = this.#pass(fd, id);
    if (own !== undefined || this.#spare < 0) return own;
    this.#sys.libc.close(this.#spare);
    this.#spare = -1;
    return this.#pass(fd, id);
  }

  #pass(fd: number, id: number): number | undefined {
    const { libc } = this.#sys;
    const header = this.#header;
    this.#control.set([CMSG_LENGTH, 0, abi.SOL_SOCKET, abi.SCM_RIGHTS, fd]);
    header[MSG_CONTROL_LENGTH] = CONTROL_BYTES;
    const sent = libc.sendmsg(this.#pair[0]!, header, abi.MSG_DONTWAIT);
    if (!this.#sys.succeeded("sendmsg", sent)) return undefined;
    // The number was this socket's before the send. If it still is, it was during the send too.
    if (!this.#sys.is(fd, id)) header[MSG_CONTROL_LENGTH] = 0;
    const received = libc.recvmsg(this.#pair[1]!, header, abi.MSG_DONTWAIT | abi.MSG_CMSG_CLOEXEC);
    const delivered = this.#sys.succeeded("recvmsg", received) &&
      header[MSG_CONTROL_LENGTH]! >= CMSG_LENGTH;
    return delivered ? this.#control[CMSG_DATA] : undefined;
  }
}
