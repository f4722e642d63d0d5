// A private network namespace, with only loopback in it, whose firewall a test may change.

import { spawnSync } from "node:child_process";
import { readlinkSync } from "node:fs";

const PATH = `${process.env.PATH}:/usr/sbin:/sbin`;
const ownNamespace = () => readlinkSync("/proc/self/ns/net");

/**
 * Gives a prefix that runs a command in a new namespace, with only loopback in it; or no prefix,
 * and the reason.
 * @type {() => { prefix: string[], whyNot?: string }}
 */
export function isolation() {
  if (process.platform !== "linux") return { prefix: [], whyNot: "it needs Linux" };
  const script = 'ip link set lo up && nft list tables >/dev/null && exec "$@"';
  const variables = [`PATH=${PATH}`, `HANGUP_OUTER_NAMESPACE=${ownNamespace()}`];
  const prefix = ["unshare", "-rn", "env", ...variables, "sh", "-c", script, "sh"];
  const { status, error, stderr } = spawnSync(prefix[0], [...prefix.slice(1), "true"]);
  if (status === 0) return { prefix };
  const detail = error?.message ?? String(stderr).trim();
  return { prefix: [], whyNot: `it needs unshare, iproute2 and nftables (${detail})` };
}

/** Runs this script again in a namespace, and exits with it. Otherwise gives the reason why not. */
export function enterNamespace() {
  if (isIsolated()) return undefined;
  const { prefix: [command, ...args], whyNot } = isolation();
  if (whyNot !== undefined) return whyNot;
  process.exit(spawnSync(command, [...args, ...process.argv], { stdio: "inherit" }).status ?? 1);
}

/** Whether this process is in a namespace that `isolation` made. */
export function isIsolated() {
  const outer = process.env.HANGUP_OUTER_NAMESPACE;
  return outer !== undefined && outer !== ownNamespace();
}
