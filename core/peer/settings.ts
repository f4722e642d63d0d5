import { OptionReader } from "../base/arguments.ts";

export interface WriteProbeSettings {
  readonly interval: number;
  readonly payload: Uint8Array | undefined;
  readonly processing: boolean;
}

/** Options that have been checked, with the defaults filled in. */
export interface Settings {
  readonly allowHalfOpen: boolean;
  readonly readAhead: number;
  readonly writeLimit: number;
  readonly peerTimeout: number;
  /** Whether `peerTimeout` was given. If not, a shorter budget of `protect()` also applies. */
  readonly namesBudget: boolean;
  readonly idleTimeout: number;
  readonly sendTimeout: number;
  readonly writeProbe: WriteProbeSettings | undefined;
  readonly lingerTimeout: number;
  readonly closeTimeout: number;
  readonly kernel: boolean;
  readonly destroy: boolean;
  readonly destroySources: boolean;
  readonly signal: AbortSignal | undefined;
  /** For a watch or a connection of Hangup's own. It leaves keepalive alone, and is not published. */
  readonly internal: boolean;
}

export const DEFAULTS: Settings = {
  allowHalfOpen: false,
  readAhead: 1024 * 1024,
  writeLimit: Infinity,
  peerTimeout: 30_000,
  namesBudget: false,
  idleTimeout: Infinity,
  sendTimeout: Infinity,
  writeProbe: undefined,
  lingerTimeout: 5000,
  closeTimeout: 30_000,
  kernel: true,
  destroy: false,
  destroySources: false,
  signal: undefined,
  internal: false,
};

const RECEIVING = ["readAhead", "peerTimeout", "kernel", "signal"];
const SHARED = [...RECEIVING, "allowHalfOpen", "sendTimeout", "writeProbe"];

/** The options that each kind of thing uses. */
export const USES = {
  connection: [...SHARED, "idleTimeout", "writeLimit", "lingerTimeout", "closeTimeout"],
  socket: [...SHARED, "idleTimeout", "destroy"],
  response: [...SHARED, "idleTimeout", "destroy", "destroySources"],
  download: [...RECEIVING, "idleTimeout", "destroy"],
  request: [...SHARED, "destroy"],
  server: ["lingerTimeout", "closeTimeout", "kernel", "signal"],
} as const;

/** Checks `options`, warns of those that are not in `used`, and takes the rest from `base`. */
export function readSettings(
  action: string,
  options: unknown,
  used: readonly string[],
  base = DEFAULTS,
): Settings {
  if (options === undefined) return base;
  const read = new OptionReader(action, options).uses(used);
  const probe = read.nested("writeProbe")
    ?.uses(["interval", "payload", ...used === USES.response ? ["processing"] : []]);
  return {
    allowHalfOpen: read.boolean("allowHalfOpen") ?? base.allowHalfOpen,
    readAhead: read.count("readAhead", 0) ?? base.readAhead,
    writeLimit: read.count("writeLimit", 0) ?? base.writeLimit,
    peerTimeout: readPeerTimeout(read) ?? base.peerTimeout,
    namesBudget: base.namesBudget || read.raw("peerTimeout") !== undefined,
    idleTimeout: read.duration("idleTimeout", 1) ?? base.idleTimeout,
    sendTimeout: read.duration("sendTimeout", 1) ?? base.sendTimeout,
    writeProbe: probe === undefined ? base.writeProbe : readWriteProbe(probe),
    lingerTimeout: read.duration("lingerTimeout", 0) ?? base.lingerTimeout,
    closeTimeout: read.duration("closeTimeout", 0) ?? base.closeTimeout,
    kernel: read.boolean("kernel") ?? base.kernel,
    destroy: read.boolean("destroy") ?? base.destroy,
    destroySources: read.boolean("destroySources") ?? base.destroySources,
    signal: read.signal() ?? base.signal,
    internal: base.internal,
  };
}

/** Keepalive counts in whole seconds, and two probes must fit in the budget. */
export function readPeerTimeout(read: OptionReader): number | undefined {
  return read.duration("peerTimeout", 2000);
}

function readWriteProbe(read: OptionReader): WriteProbeSettings | undefined {
  const interval = read.duration("interval", 1);
  if (interval === undefined) throw read.wrong("interval", "a number");
  const bytes = read.bytes("payload");
  const processing = read.boolean("processing") ?? false;
  if (interval === Infinity) return undefined;
  // A copy, because the payload is sent long after the caller has moved on.
  return { interval, payload: bytes?.length ? new Uint8Array(bytes) : undefined, processing };
}
