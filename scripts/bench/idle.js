// What connections cost while nothing happens on them.

import { setTimeout as sleep } from "node:timers/promises";
import { crowd, resetAll } from "./load.js";
import { cpuOf, start } from "./rounds.js";

/** @import { Rows, Server } from "./rounds.js" */

/** Three of the default budget's probes, and so three checks of every peer. */
const SECONDS = 30;

/** @type {(server: Server) => Promise<number>} */
const shareOfCore = async (server) =>
  await cpuOf(server, () => sleep(SECONDS * 1000)) / SECONDS / 1e4;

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
  rows.push(["CPU", `${(await shareOfCore(server)).toFixed(2)}% of a core`]);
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
    sizes.map(() => start(runtime, "Hangup, protect() on sockets", "hold")),
  );
  const sockets = [];
  for (const [i, { port }] of servers.entries()) sockets.push(...await crowd(port, sizes[i]));
  await sleep(9000);
  const found = await Promise.all(servers.map((server) => server.call("protection")));
  if (found.some(({ sockets }, i) => sockets !== sizes[i])) throw new Error(JSON.stringify(found));
  await Promise.all(servers.map((server) => server.call("memory", true)));
  const shares = await Promise.all(servers.map(shareOfCore));
  const steady = await Promise.all(servers.map((server) => server.call("protection")));
  resetAll(sockets);
  await Promise.all(servers.map((server) => server.stop()));
  return sizes.map((size, i) => [
    `${size} sockets`,
    `${shares[i].toFixed(2)}% of a core`,
    `longest turn ${steady[i].longest.toFixed(1)} ms, ${
      found[i].longest.toFixed(1)
    } while finding them`,
    i === 0 ? "" : `× ${(shares[i] / size / (shares[0] / sizes[0])).toFixed(2)} for each`,
  ]);
}
