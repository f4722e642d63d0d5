// What is measured. A suite takes a runtime's name and gives the rows of its table.

import { setTimeout as sleep } from "node:timers/promises";
import { startRemote } from "../remote.js";
import { runtimesWithGc } from "../toolchain.js";
import { crowd, dial, download, pingPong, resetAll, upload } from "./load.js";
import { monotonic } from "./monotonic.js";
import { quantile, ratios, summary } from "./statistics.js";

/** @typedef {import("../remote.js").Remote & { name: string, port: number }} Server */
/** @typedef {Promise<string[][]>} Rows */

const LIVES = Number(process.env.LIVES ?? 3);
const ROUNDS = 7;
const WARM_UP = 3;
const GET = Buffer.from("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
const POST = "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}";

/** @type {(runtime: string, name: string, job: string) => Promise<Server>} */
async function start(runtime, name, job) {
  // On one core, a server in bulk transfer would mostly be waiting for its own collector.
  const cores = job === "sink" || job === "source" ? "0,1" : "1";
  const command = ["taskset", "--cpu-list", cores, ...runtimesWithGc[runtime]];
  const server = startRemote(command, new URL("server.js", import.meta.url));
  return Object.assign(server, { name, port: await server.call("start", name, job) });
}

/** @type {(server: Server, work: () => Promise<unknown>) => Promise<number>} */
async function cpuOf(server, work) {
  const before = await server.call("cpu");
  await work();
  return await server.call("cpu") - before;
}

/**
 * Runs the contenders in turn, round after round, and compares each with the first. They are
 * started several times over, because one process can be lucky or unlucky for all its life.
 * @type {(runtime: string, names: string[], job: string, unit: string, prepare: (server: Server) => (() => Promise<number>) | Promise<() => Promise<number>>) => Rows}
 */
async function interleave(runtime, names, job, unit, prepare) {
  /** @type {number[][]} */
  const values = names.map(() => []);
  for (let life = 0; life < LIVES; life++) {
    const servers = await Promise.all(names.map((name) => start(runtime, name, job)));
    const rounds = await Promise.all(servers.map(prepare));
    for (let round = 0; round < WARM_UP + ROUNDS; round++) {
      for (let turn = 0; turn < servers.length; turn++) {
        // Nobody always goes first.
        const i = (round + turn) % servers.length;
        const value = await rounds[i]();
        if (round >= WARM_UP) values[i].push(value);
      }
    }
    await Promise.all(servers.map((server) => server.stop()));
  }
  return names.map((name, i) => [
    `${job}: ${name}`,
    `${summary(values[i], 1)} ${unit}`,
    i === 0 ? "" : `× ${summary(ratios(values[i], values[0]))}`,
  ]);
}

/** @type {(runtime: string, names: string[], job: string, message: Buffer, count: number) => Rows} */
const cpuPerExchange = (runtime, names, job, message, count) =>
  interleave(runtime, names, job, "µs of CPU", async (server) => {
    const run = await pingPong(server.port, message);
    return async () => await cpuOf(server, () => run(count)) / count;
  });

/** @type {(runtime: string, job: string, transfer: typeof upload, ...more: string[]) => Rows} */
const throughput = (runtime, job, transfer, ...more) =>
  interleave(runtime, ["native", "Hangup", ...more], job, "MiB/s", ({ port }) => async () => {
    const start = performance.now();
    await transfer(port, 256);
    return 256_000 / (performance.now() - start);
  });

/** @type {(runtime: string, names: string[], nodeOnly: string) => Rows} */
async function http(runtime, names, nodeOnly) {
  /** @type {(all: string[], job: string) => Rows} */
  const compare = (all, job) => cpuPerExchange(runtime, all, job, GET, 10_000);
  if (runtime === "node") return await compare([...names, nodeOnly], "node:http");
  return [...await compare(names, "node:http"), ...await compare(names, "serve")];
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
  for (let round = -1; round < ROUNDS; round++) {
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
  echo: (runtime) =>
    cpuPerExchange(runtime, ["native", "Hangup", "web streams"], "echo", Buffer.alloc(64), 20_000),

  bulk: async (runtime) => [
    ...await throughput(runtime, "sink", upload, ...runtime === "deno" ? ["web streams"] : []),
    ...await throughput(runtime, "source", download),
  ],

  onClose: (runtime) => http(runtime, ["bare", "Hangup, onClose"], "on-finished"),

  signal: (runtime) =>
    http(runtime, ["hand-written controller", "Hangup, signal"], "Hono, request.signal"),

  async idle(runtime) {
    const rows = [];
    // Long enough for Hangup to check every peer's silence four times, and for V8 to compact.
    for (const [name, seconds] of Object.entries({ native: 40, Hangup: 140 })) {
      const server = await start(runtime, name, "echo");
      const before = await server.call("memory");
      const sockets = await crowd(server.port, 10_000, "hello");
      await sleep(1000);
      await server.call("memory");
      const cpu = await cpuOf(server, () => sleep(seconds * 1000));
      const each = (await server.call("memory") - before) / sockets.length / 1024;
      rows.push([
        name,
        `${each.toFixed(1)} KiB each`,
        `${(cpu / seconds / 1e4).toFixed(2)}% of a core`,
      ]);
      resetAll(sockets);
      await server.stop();
    }
    return rows;
  },

  latency: (runtime) =>
    interleave(runtime, ["native", "Hangup"], "echo", "µs", (server) => async () => {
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
