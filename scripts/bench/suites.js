// What is measured. A suite takes a runtime's name and gives the rows of its table.

import { setTimeout as sleep } from "node:timers/promises";
import { run, runtimes } from "../common/toolchain.js";
import { idleConnections, idleProtected } from "./idle.js";
import { crowd, dial, download, resetAll, upload } from "./load.js";
import { monotonic } from "./clocks.js";
import { failedInRestarts } from "./restart/restart.js";
import { cpuOf, interleave, sideBySide, start } from "./rounds.js";
import { quantile, ratios, summary } from "./statistics.js";
import { LOADS } from "./wrk.js";

/** @import { Rows, Server } from "./rounds.js" */

const POST = "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}";

/** @type {(runtime: string, job: string, transfer: typeof upload, names: string[]) => Rows} */
const throughput = (runtime, job, transfer, names) =>
  interleave(runtime, names, job, "MiB/s", async (server) => {
    const began = performance.now();
    await cpuOf(server, () => transfer(server.port, 512));
    return 512_000 / (performance.now() - began);
  });

/**
 * The runtime's usual server.
 * @type {(runtime: string) => string}
 */
const usual = (runtime) => runtime === "node" ? "node:http" : "serve";

/**
 * Short requests, against the bare server: the floor, what users do today, and Hangup.
 * @type {(runtime: string, host: string, ...more: string[]) => Rows}
 */
function requests(runtime, host, ...more) {
  const peers = /node:http|Express/.test(host)
    ? ["on-finished"]
    : ["the host's signal", "Hangup, never asked"];
  return sideBySide(runtime, ["bare", ...more, ...peers, "Hangup, onClose"], host, LOADS.requests);
}

/**
 * The µs from each client's FIN to the server's report, with `gap` ms between them.
 * @type {(server: Server, sockets: import("node:net").Socket[], gap: () => number) => Promise<number[]>}
 */
async function delays(server, sockets, gap) {
  await server.call("takeTimes");
  /** @type {number[]} */
  const closedAt = [];
  for (const socket of sockets) {
    await sleep(gap());
    closedAt.push(monotonic());
    socket.destroy();
  }
  await sleep(gap());
  await server.call("departed", sockets.length);
  /** @type {number[]} */
  const times = await server.call("takeTimes");
  return times.map((time, i) => time - closedAt[i]);
}

/**
 * CPU time for each peer, in a small crowd and in one ten times the size.
 * @type {(runtime: string, name: string, job: string, size: number, costOf: (server: Server, count: number) => Promise<number>) => Rows}
 */
async function scaling(runtime, name, job, size, costOf) {
  const server = await start(runtime, name, job);
  /** @type {number[][]} */
  const costs = [[], []];
  for (let round = -1; round < 5; round++) {
    for (const [i, count] of [size, 10 * size].entries()) {
      const cost = await costOf(server, count) / count;
      if (round >= 0) costs[i].push(cost);
    }
  }
  await server.stop();
  return [
    [`${size} peers`, `${summary(costs[0], 1)} µs of CPU each`],
    [
      `${10 * size} peers`,
      `${summary(costs[1], 1)} µs of CPU each`,
      `× ${summary(ratios(costs[1], costs[0]))}`,
    ],
  ];
}

/** @type {Record<string, (runtime: string) => Rows | string[][]>} */
export const suites = {
  echo: (runtime) => sideBySide(runtime, ["native", "Hangup"], "echo", LOADS.echo),
  requests: (runtime) => requests(runtime, usual(runtime), "bare", "the floor"),
  express: (runtime) => requests(runtime, "Express"),
  hono: (runtime) => requests(runtime, "Hono"),
  signal: (runtime) =>
    sideBySide(
      runtime,
      ["hand-written controller", "Hangup, signal"],
      usual(runtime),
      LOADS.requests,
    ),
  process: async (runtime) => [
    ...await sideBySide(
      runtime,
      ["bare", "Hangup, protect()", "Hangup, adoptServer()"],
      "node:http",
      LOADS.requests,
    ),
    ...runtime === "node"
      ? []
      : await sideBySide(runtime, ["bare", "Hangup, adoptServer()"], "serve", LOADS.requests),
  ],
  slow: (runtime) =>
    sideBySide(runtime, ["bare", "Hangup, onClose"], `${usual(runtime)}, 100 ms`, LOADS.slow),
  churn: (runtime) => sideBySide(runtime, ["native", "Hangup"], "answer", LOADS.churn),
  bulk: async (runtime) => [
    ...await throughput(runtime, "sink", upload, [
      runtime === "deno" ? "web streams" : "native",
      "Hangup",
    ]),
    ...await throughput(runtime, "source", download, ["native", "Hangup"]),
  ],

  startup(runtime) {
    const command = [
      "taskset",
      "--cpu-list",
      "0,1",
      ...runtimes[runtime],
      "scripts/bench/startup.js",
    ];
    const runs = Array.from({ length: 15 }, () => JSON.parse(run(command, { capture: true })));
    return Object.keys(runs[0]).map((
      step,
    ) => [step, `${summary(runs.map((it) => it[step]), 1)} ms`]);
  },

  idle: idleConnections,

  sweep: idleProtected,

  restart: failedInRestarts,

  latency: (runtime) =>
    interleave(runtime, ["native", "Hangup"], "echo", "µs", async (server) => {
      const sockets = await Promise.all(Array.from({ length: 100 }, () => dial(server.port)));
      await sleep(100);
      return quantile(await delays(server, sockets, () => 1), 0.5);
    }),

  async unread(runtime) {
    const rows = [];
    for (const name of ["Hangup, readAhead 0", "Hangup, watch(socket)"]) {
      const server = await start(runtime, name, "hold");
      const sockets = await crowd(server.port, 10_300, Buffer.alloc(1024));
      for (const socket of sockets) socket.write("left in the kernel");
      await sleep(3000);
      const times = await delays(server, sockets.slice(0, 300), () => 25 + 10 * Math.random());
      /** @type {(share: number) => string} */
      const at = (share) => `${(quantile(times, share) / 1000).toFixed(1)} ms`;
      rows.push([name, `median ${at(0.5)}`, `p99 ${at(0.99)}`]);
      resetAll(sockets);
      await server.stop();
    }
    return rows;
  },

  resets: (runtime) =>
    scaling(runtime, "Hangup", "echo", 1000, async (server, count) => {
      const sockets = await crowd(server.port, count);
      await sleep(500);
      return await cpuOf(server, () => (resetAll(sockets), server.call("departed", count)));
    }),

  long: (runtime) =>
    runtime === "node"
      ? []
      : scaling(runtime, "Hangup, long requests", "serve", 500, (server, count) =>
        cpuOf(server, async () => {
          const sockets = await crowd(server.port, count, POST);
          await sleep(500);
          resetAll(sockets);
          await server.call("departed", count);
        })),
};
