// The live demo: a real client leaves in each way, and the table shows who noticed.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { enterNamespace } from "../common/namespace.js";
import { dropPackets } from "../common/outages.js";
import { formatTable } from "../common/table.js";
import { environment, runtimes } from "../common/toolchain.js";
import { PEER_TIMEOUT, scenarios, SECTIONS } from "./scenarios.js";

/** @import { Scenario } from "./scenarios.js" */
/** @typedef {{ saw?: string, at: number }} Notice */

/** How long a server gets to notice, beyond what silent loss is allowed. */
const PATIENCE = 1000;
const whyNoLoss = enterNamespace();

/** @type {(scenario: Scenario) => string} */
function opening({ protocol, unread }) {
  if (SECTIONS[protocol] === "TCP") return "";
  const line = unread ? `POST / HTTP/1.1\r\nContent-Length: ${unread}` : "GET / HTTP/1.1";
  return `${line}\r\nHost: localhost\r\n\r\n`;
}

/**
 * Plays one client, and gives its table cell. `noticed` resolves when the server speaks.
 * @type {(scenario: Scenario, port: number, noticed: Promise<Notice>, turn: number) => Promise<string>}
 */
async function play(scenario, port, noticed, turn) {
  if (scenario.leave === "vanish" && whyNoLoss) return "not run";
  const socket = net.connect(port, "127.0.0.1").on("error", () => {}).resume();
  await once(socket, "connect");
  socket.write(opening(scenario));
  socket.write(new Uint8Array(scenario.unread ?? 0));
  // One at a time, so that each time is the server's and not a queue's.
  await sleep(500 + 25 * turn);
  if (scenario.leave === "vanish") await dropPackets(Number(socket.localPort), port);
  const leftAt = performance.now();
  if (scenario.leave === "fin") socket.end();
  if (scenario.leave === "rst") socket.resetAndDestroy();

  const limit = PATIENCE + (scenario.leave === "vanish" ? PEER_TIMEOUT * 1.25 : 0);
  const { saw, at } = await Promise.race([noticed, sleep(limit, { saw: undefined, at: 0 })]);
  socket.destroy();
  if (scenario.leave === "never") return saw === "complete" ? saw : saw ? "FALSE ALARM" : "quiet";
  return saw === undefined ? "MISSED" : `${saw} ${Math.max(at - leftAt, 0).toFixed(0)} ms`;
}

/**
 * Gives the cells of one runtime, by `${index} ${side}`.
 * @type {(command: string[]) => Promise<Map<string, string>>}
 */
async function measure([command, ...flags]) {
  const file = fileURLToPath(new URL("servers.js", import.meta.url));
  const child = spawn(command, [...flags, file], { env: environment });
  let complaints = "";
  child.stderr.on("data", (text) => complaints += text);
  const listeners = new Map();
  /** @type {{ index: number, side: string, port: number }[]} */
  const ports = await new Promise((resolve, reject) => {
    child.on("close", () => reject(new Error(`${command} failed: ${complaints}`)));
    createInterface({ input: child.stdout }).on("line", (line) => {
      const { ports, index, side, saw } = JSON.parse(line);
      if (ports) resolve(ports);
      else listeners.get(`${index} ${side}`)({ saw, at: performance.now() });
    });
  });
  const cells = await Promise.all(ports.map(async ({ index, side, port }, turn) => {
    const noticed = new Promise((resolve) => listeners.set(`${index} ${side}`, resolve));
    const cell = await play(scenarios[index], port, noticed, turn);
    return /** @type {const} */ ([`${index} ${side}`, cell]);
  }));
  child.kill();
  return new Map(cells);
}

/** @type {(command: string[], args: string[]) => Promise<string>} */
async function hangingFetch([command, ...flags], args) {
  const file = fileURLToPath(new URL("hanging_fetch.js", import.meta.url));
  const { stdout } = await promisify(execFile)(command, [...flags, file, ...args], {
    env: environment,
  });
  return stdout.trim();
}

console.log("A real client leaves in each way. What does the server notice, and how soon?\n");
/** @type {{ title: string, side: string, cells: Map<string, string> }[]} */
const columns = [];
for (const [name, command] of Object.entries(runtimes)) {
  const cells = await measure(command);
  columns.push({ title: `plain ${name}`, side: "plain", cells });
  columns.push({ title: `Hangup, ${name}`, side: "hangup", cells });
}

const rows = [];
for (const [index, { name, protocol }] of scenarios.entries()) {
  const section = SECTIONS[protocol];
  if (section !== SECTIONS[scenarios[index - 1]?.protocol]) {
    rows.push([], [section, ...columns.map(({ title }) => title)]);
  }
  rows.push([
    `  ${name}`,
    ...columns.map(({ side, cells }) => cells.get(`${index} ${side}`) ?? "-"),
  ]);
}
console.log(formatTable(rows.slice(1)));
console.log(
  `\nMISSED: nothing within ${PATIENCE} ms, or for silent loss ${PATIENCE} ms past its limit.`,
);
console.log(`peerTimeout is ${PEER_TIMEOUT} ms. Times include a pipe between the two processes.`);
if (whyNoLoss) console.log(`Silent loss was not run: ${whyNoLoss}.`);

if (!whyNoLoss) {
  const rows = await Promise.all(
    Object.entries(runtimes).map(async ([name, command]) => [
      `  ${name}`,
      ...await Promise.all([[], ["protected"]].map((args) => hangingFetch(command, args))),
    ]),
  );
  console.log(
    `\n${formatTable([["A fetch whose server vanishes", "plain", "with protect()"], ...rows])}`,
  );
}
process.exit();
