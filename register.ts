/**
 * Calls `protect()` as it is imported, with `HANGUP_PEER_TIMEOUT` as the budget in ms. Import it
 * first, or pass it to `node --import`, `bun --preload` or `deno run --preload`.
 *
 * @example
 * ```ts
 * import "@hangup/hangup/register";
 * ```
 *
 * @module
 */

import { capabilities, protect } from "./mod.ts";

const VARIABLE = "HANGUP_PEER_TIMEOUT";
/** Workers inherit preload flags and this mark, so that the warning is printed once. */
const MARK = "hangup/register";

/** This file imports only the public API, so it says for itself what it needs of a runtime. */
const { process, Deno } = globalThis as unknown as {
  process?: {
    platform: string;
    env: Record<string, string | undefined>;
    getBuiltinModule?(name: "node:worker_threads"): {
      getEnvironmentData(key: string): unknown;
      setEnvironmentData(key: string, value: unknown): void;
    } | undefined;
  };
  Deno?: { permissions: { querySync(descriptor: object): { state: string } } };
};

function peerTimeout(): number | undefined {
  // Asked first, because reading without the permission would prompt for it.
  const permission = Deno?.permissions.querySync({ name: "env", variable: VARIABLE }).state;
  const text = (permission ?? "granted") === "granted" ? process?.env[VARIABLE]?.trim() : undefined;
  if (!text) return undefined;
  if (/^(\d+|Infinity)$/.test(text) && Number(text) >= 2000) return Number(text);
  const rule = "a whole number of ms, at least 2000";
  throw new RangeError(
    `Cannot protect: ${VARIABLE} must be ${rule}, received ${JSON.stringify(text)}`,
  );
}

// Each thread protects, since any other may be blocked.
protect({ peerTimeout: peerTimeout() });

const threads = process?.getBuiltinModule?.("node:worker_threads");
const { kernel, whyNot } = capabilities();
if (!kernel && process?.platform === "linux" && !threads?.getEnvironmentData(MARK)) {
  threads?.setEnvironmentData(MARK, true);
  console.warn(`Hangup: only node:net sockets are protected, by keepalive. ${whyNot}`);
}
