import { release } from "node:os";
import process from "node:process";
import { capabilities } from "../mod.ts";

/** Where the doctor is running. */
export interface Machine {
  readonly runtime: string;
  readonly version: string;
  readonly platform: string;
  readonly arch: string;
  /** The system's version. On Deno it takes --allow-sys. */
  readonly release: string | undefined;
}

const OLDEST: Record<string, string> = { node: "20.19", deno: "2.8.3", bun: "1.4.5" };

const { Deno } = globalThis as {
  Deno?: { permissions: { querySync(descriptor: object): { state: string } } };
};

/** Asked first, because trying without a permission would prompt for it. */
function mayUse(descriptor: object): boolean {
  return Deno === undefined || Deno.permissions.querySync(descriptor).state === "granted";
}

export function mayUseLoopback(): boolean {
  return mayUse({ name: "net", host: "127.0.0.1" });
}

export function thisMachine(): Machine {
  const { runtime } = capabilities();
  return {
    runtime,
    version: process.versions[runtime] ?? "unknown",
    platform: process.platform,
    arch: process.arch,
    release: mayUse({ name: "sys", kind: "osRelease" }) ? release() : undefined,
  };
}

export function isPromisedTheDetector({ platform, arch }: Machine): boolean {
  return platform === "linux" && (arch === "x64" || arch === "arm64");
}

/** The oldest supported version of the runtime, if this one is older still. */
export function versionNeeded({ runtime, version }: Machine): string | undefined {
  const oldest = OLDEST[runtime];
  return oldest !== undefined && isBefore(version, oldest) ? oldest : undefined;
}

export function isBefore(version: string, other: string): boolean {
  // Not by `Intl`, which a small build of Node lacks.
  const parts = version.split(".").map((part) => parseInt(part));
  const differences = other.split(".").map((part, i) => (parts[i] ?? 0) - Number(part));
  return (differences.find((difference) => difference !== 0) ?? 0) < 0;
}

/** `bunx` obeys the shebang, so whoever types it may believe that Bun was examined. */
export function isNodeUnderBunx({ runtime }: Machine): boolean {
  // Inside another package manager's script, it leaves that one's user agent in place.
  return runtime === "node" && (process.env.npm_lifecycle_event === "bunx" ||
    (process.env.npm_config_user_agent ?? "").startsWith("bun/"));
}
