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
  readonly writeProbe: WriteProbeSettings | undefined;
  readonly lingerTimeout: number;
  readonly closeTimeout: number;
  readonly kernel: boolean;
  readonly destroy: boolean;
  readonly signal: AbortSignal | undefined;
  /** `false` for a watch of Hangup's own, which leaves keepalive and `peerTimeout` to others. */
  readonly claimsSocket: boolean;
}

export const DEFAULTS: Settings = {
  allowHalfOpen: false,
  readAhead: 1024 * 1024,
  writeLimit: Infinity,
  peerTimeout: 30_000,
  namesBudget: false,
  idleTimeout: Infinity,
  writeProbe: undefined,
  lingerTimeout: 5000,
  closeTimeout: 30_000,
  kernel: true,
  destroy: false,
  signal: undefined,
  claimsSocket: true,
};

/** Checks `options`, and takes from `base` whatever they leave out. */
export function readSettings(action: string, options: unknown, base = DEFAULTS): Settings {
  if (options === undefined) return base;
  const read = new OptionReader(action, options);
  const probe = read.nested("writeProbe");
  return {
    allowHalfOpen: read.boolean("allowHalfOpen") ?? base.allowHalfOpen,
    readAhead: read.count("readAhead", 0) ?? base.readAhead,
    writeLimit: read.count("writeLimit", 0) ?? base.writeLimit,
    // Keepalive counts in whole seconds, and two probes must fit in the budget.
    peerTimeout: read.duration("peerTimeout", 2000) ?? base.peerTimeout,
    namesBudget: base.namesBudget || read.raw("peerTimeout") !== undefined,
    idleTimeout: read.duration("idleTimeout", 1) ?? base.idleTimeout,
    writeProbe: probe === undefined ? base.writeProbe : readWriteProbe(probe),
    lingerTimeout: read.duration("lingerTimeout", 0) ?? base.lingerTimeout,
    closeTimeout: read.duration("closeTimeout", 0) ?? base.closeTimeout,
    kernel: read.boolean("kernel") ?? base.kernel,
    destroy: read.boolean("destroy") ?? base.destroy,
    signal: read.signal() ?? base.signal,
    claimsSocket: base.claimsSocket,
  };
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
