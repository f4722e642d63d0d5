// Silent loss, for real: a private network namespace in which nftables drops a peer's packets.
// Killing a process would not do, because its kernel then sends FIN or RST.

import { execFile, spawnSync } from "node:child_process";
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

/**
 * Drops every packet between two loopback ports, for `duration` ms by the kernel's own clock.
 * Resolves with a function that ends the outage.
 * @type {(a: number, b: number, duration?: number) => Promise<() => Promise<void>>}
 */
export async function dropPackets(a, b, duration = 3_600_000) {
  if (!isIsolated()) throw new Error("Refusing to change the firewall outside a test namespace");
  const table = `table inet outage_${a}_${b}`;
  // On input, since a drop on output would give the sender an error that no cable does.
  await nft(`add ${table} {
    set cut { type inet_service . inet_service; flags timeout;
      elements = { ${a} . ${b} timeout ${duration}ms, ${b} . ${a} timeout ${duration}ms }; };
    chain drops { type filter hook input priority 0; tcp sport . tcp dport @cut drop; }; }`);
  /** @type {Promise<void> | undefined} */
  let lifted;
  return () => lifted ??= nft(`delete ${table}`);
}

/**
 * Drops this share of the packets to and from a loopback port, at random.
 * @type {(port: number, percent: number) => Promise<() => Promise<void>>}
 */
export async function losePackets(port, percent) {
  if (!isIsolated()) throw new Error("Refusing to change the firewall outside a test namespace");
  const table = `table inet loss_${port}`;
  /** @type {(end: string) => string} */
  const rule = (end) => `tcp ${end} ${port} numgen random mod 100 < ${percent} drop;`;
  await nft(`add ${table} { chain drops { type filter hook input priority 0;
    ${rule("sport")} ${rule("dport")} }; }`);
  return () => nft(`delete ${table}`);
}

/** @type {(command: string) => Promise<void>} */
function nft(command) {
  return new Promise((resolve, reject) => {
    execFile("nft", [command.replaceAll("\n", " ")], (error) => error ? reject(error) : resolve());
  });
}
