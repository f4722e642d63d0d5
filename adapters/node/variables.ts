/** The environment variables of `hangup/register`, as people type them. */

import type { BlockList } from "node:net";
import type { SocketEnds } from "../../core/peer/peer.ts";
import { builtin, currentProcess } from "./builtins.ts";

declare const Deno:
  | { permissions: { querySync(descriptor: object): { state: string } } }
  | undefined;

/** Asked first, because on Deno, reading without the permission would prompt for it. */
function mayRead(variable: string): boolean {
  return typeof Deno === "undefined" ||
    Deno.permissions.querySync({ name: "env", variable }).state === "granted";
}

/** `undefined` if it is unset or blank. */
function read(name: string): string | undefined {
  return mayRead(name) && currentProcess()?.env[name]?.trim() || undefined;
}

function refusal(name: string, rule: string, text: string): RangeError {
  return new RangeError(
    `Cannot protect: ${name} must be ${rule}, received ${JSON.stringify(text)}`,
  );
}

export function readBudget(name: string): number | undefined {
  const text = read(name);
  if (text === undefined) return undefined;
  if (/^(\d+|Infinity)$/.test(text) && Number(text) >= 2000) return Number(text);
  throw refusal(name, "a whole number of ms, at least 2000", text);
}

export function readSwitch(name: string): boolean | undefined {
  const text = read(name);
  if (text === undefined) return undefined;
  if (/^(true|1|yes|on)$/i.test(text)) return true;
  if (/^(false|0|no|off)$/i.test(text)) return false;
  throw refusal(name, "true, 1, yes, on, false, 0, no or off", text);
}

/** Gives a filter that refuses the ports and the peers that the variable lists. */
export function readExemptions(name: string): ((ends: SocketEnds) => boolean) | undefined {
  const entries = read(name)?.split(/[\s,]+/).filter((entry) => entry !== "");
  if (entries === undefined) return undefined;
  const { BlockList } = builtin("node:net");
  const ports = new Set<number>();
  // One list would take every IPv4 address to be within ::/0.
  const peers = { ipv4: new BlockList(), ipv6: new BlockList() };
  for (const entry of entries) {
    const port = /^\d+$/.test(entry) ? Number(entry) : 0;
    if (port >= 1 && port <= 65_535) ports.add(port);
    else if (!addNetwork(peers, entry)) {
      const rule = "a list of ports, IP addresses and networks, such as 5432, 10.0.0.7, fd00::/8";
      throw refusal(name, rule, entry);
    }
  }
  return ({ localAddress, remoteAddress: { hostname, port } }) => {
    const family = hostname.includes(":") ? "ipv6" : "ipv4";
    return !ports.has(localAddress.port) && !ports.has(port) &&
      !peers[family].check(hostname, family);
  };
}

/** Returns whether `entry` is an address or a network. */
function addNetwork(peers: Record<"ipv4" | "ipv6", BlockList>, entry: string): boolean {
  const bare = entry.replace(/^\[([^\]]*:[^\]]*)\](?=\/|$)/, "$1");
  const [, address = "", bits] = /^([^/%]+)(?:%[^/]+)?(?:\/(\d+))?$/.exec(bare) ?? [];
  const version = builtin("node:net").isIP(address);
  const width = version === 4 ? 32 : 128;
  const prefix = Number(bits ?? width);
  if (version === 0 || prefix > width) return false;
  // A dual-stack server logs an IPv4 peer in this form, but the filter gets the plain one.
  const mapped = /^::ffff:(\d+\..*)/i.exec(address)?.[1];
  if (mapped !== undefined && prefix >= 96) peers.ipv4.addSubnet(mapped, prefix - 96, "ipv4");
  else if (version === 4) peers.ipv4.addSubnet(address, prefix, "ipv4");
  else peers.ipv6.addSubnet(address, prefix, "ipv6");
  return true;
}
