// How contenders are started and compared.

import { startRemote } from "../common/remote.js";
import { runtimesWithGc } from "../common/toolchain.js";
import { quantile, ratios, summary } from "./statistics.js";
import { wrk } from "./wrk.js";

/** @typedef {import("../common/remote.js").Remote & { port: number, busy: number[] }} Server */
/** @typedef {Promise<string[][]>} Rows */

const LIVES = Number(process.env.LIVES ?? 3);
const ROUNDS = Number(process.env.ROUNDS ?? 3);

/** In seconds. The compiler has only half of a core. */
const WARM_UP = 3;

/** @type {(runtime: string, name: string, job: string) => Promise<Server>} */
export async function start(runtime, name, job) {
  // On one core, a server in bulk transfer would mostly be waiting for its own collector, and an
  // idle one's turns would include its compiler's.
  const cores = /sink|source|idle/.test(job) ? "0,1" : "1";
  const command = ["taskset", "--cpu-list", cores, ...runtimesWithGc[runtime]];
  const server = startRemote(command, new URL("servers/server.js", import.meta.url));
  return Object.assign(server, { port: await server.call("start", name, job), busy: [] });
}

/**
 * The server's CPU time during `work`, in µs. Notes how busy that kept it.
 * @type {(server: Server, work: () => Promise<unknown>) => Promise<number>}
 */
export async function cpuOf(server, work) {
  const before = await server.call("cpu");
  const began = performance.now();
  await work();
  const elapsed = performance.now() - began;
  const used = await server.call("cpu") - before;
  server.busy.push(used / elapsed / 10);
  return used;
}

/**
 * Runs the contenders in turn, round after round, and compares each with the first. They are
 * started several times over, because one process can be lucky or unlucky for all its life.
 * @type {(runtime: string, names: string[], job: string, unit: string, round: (server: Server) => Promise<number>) => Rows}
 */
export async function interleave(runtime, names, job, unit, measure) {
  /** @type {{ values: number[], busy: number[] }[]} */
  const results = names.map(() => ({ values: [], busy: [] }));
  for (let life = 0; life < LIVES; life++) {
    const servers = await Promise.all(names.map((name) => start(runtime, name, job)));
    // Round 0 warms up.
    for (let round = 0; round <= ROUNDS; round++) {
      for (let turn = 0; turn < servers.length; turn++) {
        // Nobody always goes first.
        const i = (life + round + turn) % servers.length;
        const value = await measure(servers[i]);
        if (round > 0) results[i].values.push(value);
      }
    }
    servers.forEach(({ busy }, i) => results[i].busy.push(...busy.slice(1)));
    await Promise.all(servers.map((server) => server.stop()));
  }
  return results.map(({ values, busy }, i) => [
    `${job}: ${names[i]}`,
    `${summary(values, 1)} ${unit}`,
    busy.length > 0 ? `${quantile(busy, 0.5).toFixed()}% busy` : "",
    i === 0 ? "" : `× ${summary(ratios(values, results[0].values))}`,
  ]);
}

/**
 * Compares each contender with the first, in CPU for each exchange. The two share one core at the
 * same time, each under its own load, so that they meet the same noise.
 * @type {(runtime: string, names: string[], job: string, load: string[]) => Rows}
 */
export async function sideBySide(runtime, [baseline, ...names], job, load) {
  /** @type {(server: Server, seconds: number) => Promise<number>} */
  const cost = async (server, seconds) => {
    let count = 0;
    return await cpuOf(server, async () => count = await wrk(server.port, load, seconds)) / count;
  };
  const rows = [];
  for (const name of names) {
    /** @type {number[][]} */
    const rounds = [];
    for (let life = 0; life < LIVES; life++) {
      const pair = await Promise.all([baseline, name].map((it) => start(runtime, it, job)));
      await Promise.all(pair.map((server) => cost(server, WARM_UP)));
      for (let round = 0; round < ROUNDS; round++) {
        rounds.push(
          await Promise.all(pair.map((server) => cost(server, job.endsWith("ms") ? 2 : 1))),
        );
      }
      await Promise.all(pair.map((server) => server.stop()));
    }
    rows.push([
      `${job}: ${name}`,
      `× ${summary(rounds.map(([base, own]) => own / base))}`,
      `${summary(rounds.map(([base, own]) => own - base), 1)} µs more`,
      `than ${baseline}, at ${quantile(rounds.map(([base]) => base), 0.5).toFixed(1)} µs`,
    ]);
  }
  return rows;
}
