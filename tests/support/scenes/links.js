// Outages of whole loopback addresses, in a table of their own. "In" and "out" are as the owner
// sees them, and the address is the far end's.

import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { isIsolated } from "../../../scripts/common/namespace.js";

const TABLE = `add table ip scenes {
  set sources { type ipv4_addr; }; set targets { type ipv4_addr; };
  chain drops { type filter hook input priority 0; }; };
  add rule ip scenes drops ip saddr @sources drop;
  add rule ip scenes drops ip daddr @targets drop`.replaceAll("\n", " ");

const SETS = { in: ["sources"], out: ["targets"], both: ["sources", "targets"] };

function run(command, ...args) {
  if (!isIsolated()) throw new Error("Refusing to change the network outside a test namespace");
  return promisify(execFile)(command, args, { maxBuffer: Infinity });
}

export const addTable = () => run("nft", TABLE);
export const deleteTable = () => run("nft", "delete table ip scenes");

async function change(verb, { address, outage: { kind } }) {
  if (kind === "no route") {
    await run("ip", "route", verb, "unreachable", `${address}/32`, "table", "local");
  } else if (kind !== "none") {
    const commands = SETS[kind].map((set) => `${verb} element ip scenes ${set} { ${address} }`);
    await run("nft", commands.join(";"));
  }
}

export const cut = (group) => change("add", group);
export const mend = (group) => change("delete", group);

/** For each port of a far end in `subnet`, the bytes in its kernel that are not acknowledged. */
export async function sendQueues(subnet) {
  const { stdout } = await run("ss", "-Htn", "state", "connected", "src", `${subnet}.0/24`);
  const rows = stdout.trim().split("\n").map((line) => line.split(/\s+/));
  return new Map(rows.map(([, , queue, local]) => [Number(local.split(":")[1]), Number(queue)]));
}
