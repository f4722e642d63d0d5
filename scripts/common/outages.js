// Silent loss, for real: nftables drops a peer's packets. Killing a process would not do, because
// its kernel then sends FIN or RST.

import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { isIsolated } from "./namespace.js";

/** @typedef {() => Promise<void>} Mend */

// On input, since a drop on output would give the sender an error that no cable does.
const RULES = `add table inet outages {
  set pairs { type inet_service . inet_service; flags timeout; };
  set ports { type inet_service; };
  set senders { type inet_service; };
  set lossy { type inet_service; };
  chain drops { type filter hook input priority 0; }; };
  flush chain inet outages drops;
  add rule inet outages drops tcp sport . tcp dport @pairs drop;
  add rule inet outages drops tcp sport @ports drop;
  add rule inet outages drops tcp dport @ports drop;
  add rule inet outages drops tcp sport @senders drop;
  add rule inet outages drops tcp sport @lossy numgen random mod 5 == 0 drop;
  add rule inet outages drops tcp dport @lossy numgen random mod 5 == 0 drop`;

/** @type {((command: string) => Promise<void>) | undefined} */
let send;

/**
 * One `nft` serves the whole process, since starting one costs more than most tests do. It answers
 * nothing on success, so each command is followed by a question. It keeps the process alive.
 */
function startNft() {
  if (!isIsolated()) throw new Error("Refusing to change the firewall outside a test namespace");
  const child = spawn("sh", ["-c", "exec stdbuf -oL nft --interactive 2>&1"]);
  /** @type {((complaint: string) => void)[]} */
  const waiting = [];
  let complaint = "";
  createInterface({ input: child.stdout }).on("line", (line) => {
    if (line.includes("Error")) complaint += line;
    if (!line.includes("payload expression")) return;
    waiting.shift()?.(complaint);
    complaint = "";
  });
  /** @type {(command: string) => Promise<void>} */
  const run = (command) =>
    new Promise((resolve, reject) => {
      waiting.push((error) => error ? reject(new Error(`nft: ${error}`)) : resolve());
      child.stdin.write(`${command.replaceAll("\n", " ")}\ndescribe tcp sport\n`);
    });
  const ready = run(RULES);
  return (/** @type {string} */ command) => ready.then(() => run(command));
}

/** @type {(set: string, elements: string[], suffix?: string) => Promise<Mend>} */
async function block(set, elements, suffix = "") {
  const nft = send ??= startNft();
  const add = `add element inet outages ${set} { ${elements.map((it) => it + suffix)} }`;
  await nft(add);
  /** @type {Promise<void> | undefined} */
  let mended;
  // Added again first, because deleting an element that has expired is an error.
  return () => mended ??= nft(`${add}; delete element inet outages ${set} { ${elements} }`);
}

/**
 * Drops every packet between two loopback ports, for `duration` ms by the kernel's own clock.
 * @type {(a: number, b: number, duration?: number) => Promise<Mend>}
 */
export const dropPackets = (a, b, duration = 3_600_000) =>
  block("pairs", [`${a} . ${b}`, `${b} . ${a}`], ` timeout ${duration}ms`);

/**
 * Drops a fifth of the packets to and from a loopback port, at random.
 * @type {(port: number) => Promise<Mend>}
 */
export const losePackets = (port) => block("lossy", [`${port}`]);

/**
 * Drops every packet to and from these loopback ports, as if their servers had vanished.
 * @type {(...ports: number[]) => Promise<Mend>}
 */
export const dropPorts = (...ports) => block("ports", ports.map(String));

/**
 * Drops what a loopback port sends, and lets it receive.
 * @type {(port: number) => Promise<Mend>}
 */
export const dropReplies = (port) => block("senders", [`${port}`]);
