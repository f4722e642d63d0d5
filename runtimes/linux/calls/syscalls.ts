import type {
  SocketCondition,
  SocketOption,
  SocketOptions,
  TcpCounters,
  TcpSample,
} from "../../../core/detect/kernel.ts";
import type { SocketEnds } from "../../../core/peer/peer.ts";
import * as abi from "./abi.ts";
import { noteFailure } from "./failures.ts";
import { canonicalIp } from "./ip_text.ts";
import type { Libc } from "./libc.ts";
import {
  askForSubflows,
  readSubflows,
  readTcpInfo,
  SUBFLOWS_BYTES,
  TCP_INFO_BYTES,
  uint64,
} from "./tcp_info.ts";

const OPTIONS: Record<SocketOption, readonly [level: number, name: number]> = {
  keepAlive: [abi.SOL_SOCKET, abi.SO_KEEPALIVE],
  keepIdle: [abi.SOL_TCP, abi.TCP_KEEPIDLE],
  keepInterval: [abi.SOL_TCP, abi.TCP_KEEPINTVL],
  keepCount: [abi.SOL_TCP, abi.TCP_KEEPCNT],
  userTimeout: [abi.SOL_TCP, abi.TCP_USER_TIMEOUT],
  synCount: [abi.SOL_TCP, abi.TCP_SYNCNT],
  lowWater: [abi.SOL_SOCKET, abi.SO_RCVLOWAT],
  leastTtl: [abi.SOL_IP, abi.IP_MINTTL],
};

const SOCKADDR_IN_BYTES = 16;
const SOCKADDR_IN6_BYTES = 28;
const SOCKADDR_UN_BYTES = 110;

export interface IpEnd {
  /** In the form that `canonicalIp` gives. */
  readonly ip: string;
  readonly port: number;
}

/** Socket calls with their structs packed and unpacked. A call that fails gives `undefined`. */
export class Syscalls {
  readonly libc: Libc;
  // One scratch area serves every call. Arrays on a buffer of their own never move in memory.
  readonly #bytes = new Uint8Array(new ArrayBuffer(SUBFLOWS_BYTES));
  readonly #view = new DataView(this.#bytes.buffer);
  readonly #length = new Uint32Array(new ArrayBuffer(4));
  readonly #duplicates = new Set<number>();

  readonly #fstatCall: number;
  #errno = 0;

  constructor(libc: Libc, { fstatCall }: abi.Abi) {
    this.libc = libc;
    this.#fstatCall = fstatCall;
  }

  cookie(fd: number): number | undefined {
    if (!this.#get(fd, abi.SOL_SOCKET, abi.SO_COOKIE, 8)) return undefined;
    return uint64(this.#view, 0);
  }

  /**
   * A number that stands for one socket only, unlike a descriptor. It is the socket's cookie, except
   * on MPTCP: sockets accepted from one listener all have its cookie, so there it is minus the inode.
   */
  identify(fd: number): number | undefined {
    const multipath = this.option(fd, abi.SOL_SOCKET, abi.SO_PROTOCOL) === abi.IPPROTO_MPTCP;
    return multipath ? this.#inodeId(fd) : this.cookie(fd);
  }

  /** Whether `fd` stands for the socket with this id. */
  is(fd: number, id: number): boolean {
    return (id < 0 ? this.#inodeId(fd) : this.cookie(fd)) === id;
  }

  option(fd: number, level: number, name: number): number | undefined {
    return this.#get(fd, level, name, 4) ? this.#view.getInt32(0, true) : undefined;
  }

  setOption(fd: number, level: number, name: number, value: number): boolean {
    this.#view.setInt32(0, value, true);
    return this.succeeded("setsockopt", this.libc.setsockopt(fd, level, name, this.#bytes, 4));
  }

  optionsOf(fd: number): SocketOptions {
    return {
      get: (name) => this.option(fd, ...OPTIONS[name]) ?? 0,
      set: (name, value) => {
        this.setOption(fd, ...OPTIONS[name], value);
        if (name === "leastTtl") this.setOption(fd, abi.SOL_IPV6, abi.IPV6_MINHOPCOUNT, value);
      },
    };
  }

  receiveBuffer(fd: number): { used: number; size: number } | undefined {
    if (!this.#get(fd, abi.SOL_SOCKET, abi.SO_MEMINFO, 8)) return undefined;
    return { used: this.#view.getUint32(0, true), size: this.#view.getUint32(4, true) };
  }

  condition(fd: number): SocketCondition | undefined {
    this.#view.setInt32(0, fd, true);
    this.#view.setInt32(4, abi.POLLRDHUP, true);
    if (!this.succeeded("poll", this.libc.poll(this.#bytes, 1, 0))) return undefined;
    const events = this.#view.getUint16(6, true);
    if (events & abi.POLLERR) return "failed";
    if (events & abi.POLLHUP) return "closed";
    return events & abi.POLLRDHUP ? "finished" : "open";
  }

  /** For a listening socket, that is whether a peer waits to be accepted. */
  isReadable(fd: number): boolean {
    this.#view.setInt32(0, fd, true);
    this.#view.setInt32(4, abi.POLLIN, true);
    const polled = this.succeeded("poll", this.libc.poll(this.#bytes, 1, 0));
    return polled && (this.#view.getUint16(6, true) & abi.POLLIN) !== 0;
  }

  /** On TCP, `MSG_TRUNC` drops the bytes instead of copying them, so no buffer is needed. */
  discardInput(fd: number): void {
    this.succeeded("recv", this.libc.recv(fd, 0, 2 ** 30, abi.MSG_TRUNC | abi.MSG_DONTWAIT));
  }

  /** With nothing unread, the call would take a pending error from the socket's owner. */
  lastInput(fd: number, bytes: number): string | undefined {
    const input = new Uint8Array(this.#queued(fd, abi.SIOCINQ));
    if (input.length === 0) return undefined;
    const length = this.libc.recvfrom(
      fd,
      input,
      input.length,
      abi.MSG_PEEK | abi.MSG_DONTWAIT,
      0,
      0,
    );
    if (!this.succeeded("recvfrom", length) || length < input.length) return undefined;
    return String.fromCharCode(...input.subarray(-bytes));
  }

  unackedBytes(fd: number): number {
    return this.#queued(fd, abi.SIOCOUTQ);
  }

  sample(fd: number, id = 0): TcpSample | undefined {
    const unreadBytes = this.#queued(fd, abi.SIOCINQ);
    const unackedBytes = this.unackedBytes(fd);
    const counters = this.counters(fd, id);
    return counters && Object.assign(counters, { unreadBytes, unackedBytes });
  }

  /** `id` is the socket's, if that is known. */
  counters(fd: number, id = 0): TcpCounters | undefined {
    if (!this.#get(fd, abi.SOL_TCP, abi.TCP_INFO, TCP_INFO_BYTES)) return undefined;
    const first = readTcpInfo(this.#view, 0, this.#length[0]!);
    if (id >= 0) return first;
    askForSubflows(this.#view);
    const listed = this.#get(fd, abi.SOL_MPTCP, abi.MPTCP_TCPINFO, SUBFLOWS_BYTES);
    return (listed ? readSubflows(this.#view) : undefined) ?? first;
  }

  /** A send that finds no route clears the socket's cached one, and with it the path's MTU. */
  hasRoute(fd: number): boolean {
    return this.#get(fd, abi.SOL_IP, abi.IP_MTU, 4) || this.#errno !== abi.ENOTCONN;
  }

  /** Connecting to no address dissolves a TCP connection, with RST, and keeps the descriptor. */
  reset(fd: number, id: number): void {
    const address = this.#bytes.fill(0, 0, SOCKADDR_IN_BYTES);
    if (!this.succeeded("connect", this.libc.connect(fd, address, SOCKADDR_IN_BYTES))) return;
    // That leaves it like a new socket, which never reads as ended, and Bun would spin on it.
    // MPTCP sets no error, though, so there this would pass for a clean end.
    if (id >= 0) this.libc.shutdown(fd, abi.SHUT_RDWR);
  }

  duplicate(fd: number): number | undefined {
    const copy = this.libc.fcntl(fd, abi.F_DUPFD_CLOEXEC, 0);
    if (!this.succeeded("fcntl", copy)) return undefined;
    this.#duplicates.add(copy);
    return copy;
  }

  isDuplicate(fd: number): boolean {
    return this.#duplicates.has(fd);
  }

  closeDuplicate(fd: number): void {
    this.#duplicates.delete(fd);
    this.libc.close(fd);
  }

  ends(fd: number): SocketEnds | undefined {
    const [local, remote] = [this.localEnd(fd), this.remoteEnd(fd)];
    return local && remote && {
      localAddress: { hostname: local.ip, port: local.port },
      remoteAddress: { hostname: remote.ip, port: remote.port },
    };
  }

  localEnd(fd: number): IpEnd | undefined {
    this.#length[0] = SOCKADDR_IN6_BYTES;
    const result = this.libc.getsockname(fd, this.#bytes, this.#length);
    return this.succeeded("getsockname", result) ? this.#end() : undefined;
  }

  /** `undefined` for anything but a Unix socket. */
  localPath(fd: number): string | undefined {
    this.#length[0] = SOCKADDR_UN_BYTES;
    const found = this.succeeded(
      "getsockname",
      this.libc.getsockname(fd, this.#bytes, this.#length),
    );
    if (!found || this.#view.getUint16(0, true) !== abi.AF_UNIX) return undefined;
    return new TextDecoder().decode(this.#bytes.subarray(2, this.#length[0])).replace(/\0$/, "");
  }

  /** Not `getpeername`, which fails once the socket has been reset. */
  remoteEnd(fd: number): IpEnd | undefined {
    if (this.remotePort(fd) === undefined) return undefined;
    const whole = this.#view.getUint16(0, true) === abi.AF_INET ||
      this.#get(fd, abi.SOL_SOCKET, abi.SO_PEERNAME, SOCKADDR_IN6_BYTES);
    return whole ? this.#end() : undefined;
  }

  /** The cheap part of `remoteEnd`. The option refuses a buffer longer than the address. */
  remotePort(fd: number): number | undefined {
    if (!this.#get(fd, abi.SOL_SOCKET, abi.SO_PEERNAME, SOCKADDR_IN_BYTES)) return undefined;
    const family = this.#view.getUint16(0, true);
    return family === abi.AF_INET || family === abi.AF_INET6 ? this.#view.getUint16(2) : undefined;
  }

  /** Takes a call's result. A failure that is not just news about the descriptor is made known. */
  succeeded(call: string, result: number): boolean {
    if (result < 0) noteFailure(call, this.#errno = this.libc.errno());
    return result >= 0;
  }

  #inodeId(fd: number): number | undefined {
    const result = this.libc.syscall(this.#fstatCall, fd, this.#bytes);
    // `st_ino` is the second field of `struct stat` on both architectures.
    const inode = this.succeeded("fstat", result) ? uint64(this.#view, 8) : undefined;
    return inode !== undefined && this.cookie(fd) !== undefined ? -inode : undefined;
  }

  #end(): IpEnd | undefined {
    const family = this.#view.getUint16(0, true);
    const port = this.#view.getUint16(2);
    const bytes = this.#bytes;
    if (family === abi.AF_INET) {
      return { ip: `${bytes[4]}.${bytes[5]}.${bytes[6]}.${bytes[7]}`, port };
    }
    if (family !== abi.AF_INET6) return undefined;
    const groups = Array.from(
      { length: 8 },
      (_, i) => this.#view.getUint16(8 + 2 * i).toString(16),
    );
    return { ip: canonicalIp(groups.join(":")), port };
  }

  #get(fd: number, level: number, name: number, length: number): boolean {
    this.#length[0] = length;
    return this.succeeded(
      "getsockopt",
      this.libc.getsockopt(fd, level, name, this.#bytes, this.#length),
    );
  }

  #queued(fd: number, request: number): number {
    return this.succeeded("ioctl", this.libc.ioctl(fd, request, this.#bytes))
      ? this.#view.getInt32(0, true)
      : 0;
  }
}
