// What connections cost while nothing happens on them.

import { setTimeout as sleep } from "node:timers/promises";
import { crowd, resetAll } from "./load.js";
import { cpuOf, start } from "./rounds.js";
import { quantile, summary } from "./statistics.js";

/** @import { Rows, Server } from "./rounds.js" */

/** The time between two checks of an idle peer, with the default budget. */
const PERIOD = 10_000;

/**
 * The percentage of a core that the server takes, in each of five periods.
 * @type {(server: Server) => Promise<number[]>}
 */
async function sharesOfCore(server) {
  const shares = [];
  while (shares.length < 5) shares.push(await cpuOf(server, () => sleep(PERIOD)) / PERIOD / 10);
  return shares;
}

/** @type {(runtime: string) => Rows} */
export async function idleConnections(runtime) {
  const server = await start(runtime, "Hangup", "echo");
  const before = await server.call("memory", true);
  const sockets = await crowd(server.port, 10_000, "hello");
  /** @type {(collected: boolean) => Promise<string>} */
  const each = async (collected) =>
    `${
      ((await server.call("memory", collected) - before) / sockets.length / 1024).toFixed(1)
    } KiB each`;
  await sleep(2000);
  const rows = [["memory, as it is", await each(false)], ["after a collection", await each(true)]];
  rows.push(["CPU", `${summary(await sharesOfCore(server))}% of a core`]);
  resetAll(sockets);
  await server.stop();
  return rows;
}

/**
 * The whole process's CPU, with plain sockets under `protect()`.
 * @type {(runtime: string) => Rows}
 */
export async function idleProtected(runtime) {
  const sizes = [1000, 10_000];
  const servers = await Promise.all(
    sizes.map(() => start(runtime, "Hangup, protect() on sockets", "idle")),
  );
  const sockets = [];
  for (const [i, { port }] of servers.entries()) sockets.push(...await crowd(port, sizes[i]));
  await sleep(15_000);
  const found = await Promise.all(servers.map((server) => server.call("protection")));
  if (found.some(({ sockets }, i) => sockets !== sizes[i])) throw new Error(JSON.stringify(found));
  const shares = await Promise.all(servers.map(sharesOfCore));
  const steady = await Promise.all(servers.map((server) => server.call("protection")));
  resetAll(sockets);
  await Promise.all(servers.map((server) => server.stop()));
  const [small, large] = shares.map((it, i) => quantile(it, 0.5) / sizes[i]);
  return sizes.map((size, i) => [
    `${size} sockets`,
    `${summary(shares[i])}% of a core`,
    `longest turn ${steady[i].longest.toFixed(1)} ms, ${
      found[i].longest.toFixed(1)
    } while finding them`,
    i === 0 ? "" : `× ${(large / small).toFixed(2)} for each`,
  ]);
}
