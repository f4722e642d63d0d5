import type {
  SocketCondition,
  SocketOption,
  SocketOptions,
  TcpCounters,
  TcpSample,
} from "../../core/detect/kernel.ts";
import type { SocketEnds } from "../../core/peer/peer.ts";
import * as abi from "./abi.ts";
import type { Libc } from "./libc.ts";

/** `tcpi_state`, from 1. */
const STATES = [
  "ESTABLISHED",
  "SYN_SENT",
  "SYN_RECV",
  "FIN_WAIT1",
  "FIN_WAIT2",
  "TIME_WAIT",
  "CLOSE",
  "CLOSE_WAIT",
  "LAST_ACK",
  "LISTEN",
  "CLOSING",
] as const;

const OPTIONS: Record<SocketOption, readonly [level: number, name: number]> = {
  keepAlive: [abi.SOL_SOCKET, abi.SO_KEEPALIVE],
  keepIdle: [abi.SOL_TCP, abi.TCP_KEEPIDLE],
  keepInterval: [abi.SOL_TCP, abi.TCP_KEEPINTVL],
  keepCount: [abi.SOL_TCP, abi.TCP_KEEPCNT],
  userTimeout: [abi.SOL_TCP, abi.TCP_USER_TIMEOUT],
  synCount: [abi.SOL_TCP, abi.TCP_SYNCNT],
  lowWater: [abi.SOL_SOCKET, abi.SO_RCVLOWAT],
};

const SOCKADDR_IN_BYTES = 16;
const SOCKADDR_IN6_BYTES = 28;

export interface IpEnd {
  /** In the form that `canonicalIp` gives. */
  readonly ip: string;
  readonly port: number;
}

/** Socket calls with their structs packed and unpacked. A call that fails gives `undefined`. */
export class Syscalls {
  readonly libc: Libc;
  // One scratch area serves every call. Arrays on a buffer of their own never move in memory.
  readonly #bytes = new Uint8Array(new ArrayBuffer(256));
  readonly #view = new DataView(this.#bytes.buffer);
  readonly #length = new Uint32Array(new ArrayBuffer(4));
  readonly #duplicates = new Set<number>();

  constructor(libc: Libc) {
    this.libc = libc;
  }

  /** A number that the kernel gives to one socket only, unlike a descriptor. */
  cookie(fd: number): number | undefined {
    if (!this.#get(fd, abi.SOL_SOCKET, abi.SO_COOKIE, 8)) return undefined;
    return this.#uint64(0);
  }

  option(fd: number, level: number, name: number): number | undefined {
    return this.#get(fd, level, name, 4) ? this.#view.getInt32(0, true) : undefined;
  }

  setOption(fd: number, level: number, name: number, value: number): boolean {
    this.#view.setInt32(0, value, true);
    return this.libc.setsockopt(fd, level, name, this.#bytes, 4) === 0;
  }

  optionsOf(fd: number): SocketOptions {
    return {
      get: (name) => this.option(fd, ...OPTIONS[name]) ?? 0,
      set: (name, value) => void this.setOption(fd, ...OPTIONS[name], value),
    };
  }

  receiveBuffer(fd: number): { used: number; size: number } | undefined {
    if (!this.#get(fd, abi.SOL_SOCKET, abi.SO_MEMINFO, 8)) return undefined;
    return { used: this.#view.getUint32(0, true), size: this.#view.getUint32(4, true) };
  }

  condition(fd: number): SocketCondition | undefined {
    this.#view.setInt32(0, fd, true);
    this.#view.setInt32(4, abi.POLLRDHUP, true);
    if (this.libc.poll(this.#bytes, 1, 0) < 0) return undefined;
    const events = this.#view.getUint16(6, true);
    if (events & abi.POLLERR) return "failed";
    if (events & abi.POLLHUP) return "closed";
    return events & abi.POLLRDHUP ? "finished" : "open";
  }

  unackedBytes(fd: number): number {
    return this.#queued(fd, abi.SIOCOUTQ);
  }

  sample(fd: number): TcpSample | undefined {
    const unreadBytes = this.#queued(fd, abi.SIOCINQ);
    const unackedBytes = this.unackedBytes(fd);
    const counters = this.counters(fd);
    return counters && Object.assign(counters, { unreadBytes, unackedBytes });
  }

  counters(fd: number): TcpCounters | undefined {
    if (!this.#get(fd, abi.SOL_TCP, abi.TCP_INFO, 148)) return undefined;
    const view = this.#view;
    // The offsets are those of `struct tcp_info` in linux/tcp.h.
    return {
      state: STATES[this.#bytes[0]! - 1] ?? "CLOSE",
      retransmits: this.#bytes[2]!,
      probes: this.#bytes[3]!,
      segmentsInFlight: view.getUint32(24, true),
      sinceLastSendMs: view.getUint32(44, true),
      sinceLastDataMs: view.getUint32(52, true),
      sinceLastAckMs: view.getUint32(56, true),
      rttMs: view.getUint32(68, true) / 1000,
      bytesAcked: this.#uint64(120),
      bytesReceived: this.#uint64(128),
      unsentBytes: view.getUint32(144, true),
    };
  }

  /** Connecting to no address dissolves a TCP connection, with RST, and keeps the descriptor. */
  reset(fd: number): void {
    this.libc.connect(fd, this.#bytes.fill(0), SOCKADDR_IN_BYTES);
    // That leaves it like a new socket, which never reads as ended, and Bun would spin on it.
    this.libc.shutdown(fd, abi.SHUT_RDWR);
  }

  duplicate(fd: number): number | undefined {
    const copy = this.libc.fcntl(fd, abi.F_DUPFD_CLOEXEC, 0);
    if (copy < 0) return undefined;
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
    return this.libc.getsockname(fd, this.#bytes, this.#length) === 0 ? this.#end() : undefined;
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
    return this.libc.getsockopt(fd, level, name, this.#bytes, this.#length) === 0;
  }

  #queued(fd: number, request: number): number {
    return this.libc.ioctl(fd, request, this.#bytes) === 0 ? this.#view.getInt32(0, true) : 0;
  }

  #uint64(offset: number): number {
    return this.#view.getUint32(offset, true) + this.#view.getUint32(offset + 4, true) * 2 ** 32;
  }
}

/** One spelling for each address, without a zone, and with IPv4 taken out of its IPv6 form. */
export function canonicalIp(ip: string): string {
  if (!ip.includes(":")) return ip;
  const url = `http://[${ip.replace(/%.*|[[\]]/g, "")}]`;
  if (!URL.canParse(url)) return ip;
  const text = new URL(url).hostname.slice(1, -1);
  const mapped = /^::ffff:(\w+):(\w+)$/.exec(text);
  if (mapped === null) return text;
  return mapped.slice(1).map((hex) => parseInt(hex, 16)).flatMap((n) => [n >> 8, n & 255]).join(
    ".",
  );
}
