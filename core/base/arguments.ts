/** Checks on what callers pass in. An error names the action, the rule and the value. */

import { warnOfUnused } from "./unused_options.ts";

export function complaint(action: string, name: string, rule: string, value: unknown): string {
  return `Cannot ${action}: "${name}" must be ${rule}, received ${describe(value)}`;
}

export function wrongType(action: string, name: string, rule: string, value: unknown): TypeError {
  return new TypeError(complaint(action, name, rule, value));
}

function describe(value: unknown): string {
  if (typeof value === "string") {
    return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  }
  if (typeof value === "bigint") return `${value}n`;
  if (typeof value === "function") return "a function";
  if (!isObject(value)) return String(value);
  const kind = value.constructor?.name;
  return kind && kind !== "Object" ? `an instance of ${kind}` : "an object";
}

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === "object" && value !== null;
}

/** Whether `value` has every one of these methods. */
export function hasMethods(value: unknown, ...names: string[]): boolean {
  if (!isObject(value)) return false;
  for (const name of names) if (typeof value[name] !== "function") return false;
  return true;
}

export function requireFunction(action: string, name: string, value: unknown): void {
  if (typeof value !== "function") throw wrongType(action, name, "a function", value);
}

export function requireText(action: string, name: string, value: unknown): string {
  if (typeof value === "string" && value !== "") return value;
  throw wrongType(action, name, "a non-empty string", value);
}

const encoder = /* @__PURE__ */ new TextEncoder();

export function requireBytes(action: string, name: string, value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  if (typeof value === "string") return encoder.encode(value);
  // Test runners and sandboxes hand out arrays from another realm, which fail `instanceof`.
  if (Object.prototype.toString.call(value) === "[object Uint8Array]") return value as Uint8Array;
  throw wrongType(action, name, "a Uint8Array or a string", value);
}

/** Reads typed fields from an options object. A field that is `undefined` counts as absent. */
export class OptionReader {
  readonly action: string;
  readonly #options: Record<PropertyKey, unknown>;
  readonly #prefix: string;

  constructor(action: string, options: unknown, parent?: string) {
    if (!isObject(options) || Array.isArray(options)) {
      throw wrongType(action, parent ?? "options", "an object", options);
    }
    this.action = action;
    this.#options = options;
    this.#prefix = parent === undefined ? "" : `${parent}.`;
  }

  /** Warns of every other field. */
  uses(names: readonly string[]): this {
    warnOfUnused(this.action, this.#prefix, this.#options, names);
    return this;
  }

  raw(name: string): unknown {
    return this.#options[name];
  }

  /** The error for a field that is of the wrong type, or absent though required. */
  wrong(name: string, rule: string): TypeError {
    return wrongType(this.action, this.#prefix + name, rule, this.raw(name));
  }

  outOfRange(name: string, rule: string): RangeError {
    return new RangeError(complaint(this.action, this.#prefix + name, rule, this.raw(name)));
  }

  boolean(name: string): boolean | undefined {
    const value = this.raw(name);
    if (value === undefined || typeof value === "boolean") return value;
    throw this.wrong(name, "a boolean");
  }

  text(name: string): string | undefined {
    const value = this.raw(name);
    return value === undefined ? undefined : requireText(this.action, this.#prefix + name, value);
  }

  bytes(name: string): Uint8Array | undefined {
    const value = this.raw(name);
    return value === undefined ? undefined : requireBytes(this.action, this.#prefix + name, value);
  }

  /** A time in milliseconds, or `Infinity`. */
  duration(name: string, least: number): number | undefined {
    return this.#number(name, `at least ${least} ms`, (value) => value >= least);
  }

  /** A whole number, or `Infinity` where there is no upper limit. With `digits`, also as text. */
  count(name: string, least: number, most = Infinity, digits = false): number | undefined {
    const range = most === Infinity ? `of at least ${least}` : `from ${least} to ${most}`;
    return this.#number(
      name,
      `a whole number ${range}`,
      (value) => value === Math.floor(value) && value >= least && value <= most,
      digits,
    );
  }

  callback<F>(name: string): F | undefined {
    const value = this.raw(name);
    if (value !== undefined) requireFunction(this.action, this.#prefix + name, value);
    return value as F | undefined;
  }

  signal(): AbortSignal | undefined {
    const value = this.raw("signal");
    if (value === undefined) return undefined;
    if (hasMethods(value, "addEventListener") && "aborted" in (value as object)) {
      return value as AbortSignal;
    }
    throw this.wrong("signal", "an AbortSignal");
  }

  nested(name: string): OptionReader | undefined {
    const value = this.raw(name);
    return value === undefined ? undefined : new OptionReader(this.action, value, name);
  }

  #number(
    name: string,
    rule: string,
    holds: (value: number) => boolean,
    digits = false,
  ): number | undefined {
    let value = this.raw(name);
    if (digits && typeof value === "string" && /^\d+$/.test(value)) value = Number(value);
    if (value === undefined) return undefined;
    if (typeof value !== "number") throw this.wrong(name, "a number");
    if (!holds(value)) throw this.outOfRange(name, rule);
    return value;
  }
}
