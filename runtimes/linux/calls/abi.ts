/** Linux's numbers and layouts. Both architectures are little-endian and share the numbers. */

export interface Abi {
  /** glibc's name, then musl's. */
  readonly libcFiles: readonly string[];
  /** The size of `struct epoll_event`, and the place of its data, in 32-bit words. */
  readonly eventWords: number;
  readonly eventDataWord: number;
  /** The number of the `fstat` system call. glibc had no function of that name before 2.33. */
  readonly fstatCall: number;
}

export function abiFor(arch: string): Abi {
  const libcFiles = (machine: string) => ["libc.so.6", `libc.musl-${machine}.so.1`, "libc.so"];
  // The struct is packed on x86-64 alone.
  if (arch === "x64") {
    return { libcFiles: libcFiles("x86_64"), eventWords: 3, eventDataWord: 1, fstatCall: 5 };
  }
  if (arch === "arm64") {
    return { libcFiles: libcFiles("aarch64"), eventWords: 4, eventDataWord: 2, fstatCall: 80 };
  }
  throw new Error(`it needs x86-64 or arm64, and this is ${arch}`);
}

export const O_CLOEXEC = 0x80000;
export const F_GETFD = 1;
export const F_DUPFD_CLOEXEC = 1030;

export const AF_UNIX = 1;
export const AF_INET = 2;
export const AF_INET6 = 10;
export const SOCK_STREAM = 1;
export const SOCK_DGRAM = 2;
export const SHUT_WR = 1;
export const SHUT_RDWR = 2;
export const MSG_PEEK = 0x2;
export const MSG_TRUNC = 0x20;
export const MSG_DONTWAIT = 0x40;
export const MSG_CMSG_CLOEXEC = 0x4000_0000;
export const SCM_RIGHTS = 1;

export const SOL_SOCKET = 1;
export const SO_KEEPALIVE = 9;
export const SO_RCVLOWAT = 18;
export const SO_PEERNAME = 28;
export const SO_ACCEPTCONN = 30;
export const SO_PROTOCOL = 38;
export const SO_MEMINFO = 55;
export const SO_COOKIE = 57;

export const SOL_IP = 0;
export const IP_MTU = 14;
export const IP_MINTTL = 21;
export const SOL_IPV6 = 41;
export const IPV6_MINHOPCOUNT = 73;

export const IPPROTO_MPTCP = 262;
export const SOL_MPTCP = 284;
export const MPTCP_TCPINFO = 2;

export const SOL_TCP = 6;
export const TCP_KEEPIDLE = 4;
export const TCP_KEEPINTVL = 5;
export const TCP_KEEPCNT = 6;
export const TCP_SYNCNT = 7;
export const TCP_INFO = 11;
export const TCP_USER_TIMEOUT = 18;
export const TCP_RTO_MAX_MS = 44;

export const SIOCINQ = 0x541b;
export const SIOCOUTQ = 0x5411;

/** `poll` and `epoll` give these the same values. */
export const POLLIN = 0x1;
export const POLLERR = 0x8;
export const POLLHUP = 0x10;
export const POLLNVAL = 0x20;
export const POLLRDHUP = 0x2000;

export const EPOLLET = 0x8000_0000;
export const EPOLL_CTL_ADD = 1;
export const EPOLL_CTL_MOD = 3;

export const EBADF = 9;
export const ENOTCONN = 107;
