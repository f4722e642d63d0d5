// Many connections and requests, each with a seeded payload and ending.

import assert from "node:assert/strict";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { dropPackets } from "../common/outages.js";
import { digest, MiB, pattern } from "../common/pattern.js";
import { ENDINGS, HEADER_BYTES, PEER_TIMEOUT, RARE_ENDINGS } from "./endings.js";

/** @import { Remote } from "../common/remote.js" */

const AT_ONCE = 128;
const PATIENCE = 30_000;
/** Room for compiled code and caches. Over a million endings it is 4 bytes for each. */
const HEAP_ALLOWANCE = 3 * MiB;

/**
 * Plays one client to its end. Rejects if the server's checksum is wrong or does not come.
 * @type {(remote: Remote, kind: string, ports: number[], id: number, seed: number) => Promise<void>}
 */
async function visit(remote, kind, ports, id, seed) {
  const [a, b, c] = new Uint32Array(pattern(16, seed + id * 7919).buffer).slice(1);
  const endings = (id % 1000 < 2 ? RARE_ENDINGS : ENDINGS)[kind];
  const ending = endings[(a >>> 8) % endings.length];
  const payload = pattern((b >>> 8) % (id % 50 === 0 ? 200_000 : 2000), id);
  const server = (c >>> 8) % ports.length;
  const port = /unwatched|drained|forced/.test(ending)
    ? await remote.call("oneOff", ending)
    : ports[server];
  const plan = `${id} ${ending} ${payload.length} ${server}`;
  const opening = kind === "connection"
    ? plan.padEnd(HEADER_BYTES)
    : `POST / HTTP/1.1\r\nHost: localhost\r\n` +
      `Plan: ${plan}\r\nContent-Length: ${payload.length}\r\n\r\n`;
  const unanswered = /abort|forced/.test(ending) || (kind === "request" && ending === "half-close");
  const checksum = digest(payload);

  return await new Promise((resolve, reject) => {
    const socket = net.connect(port, "127.0.0.1");
    let heard = "";
    socket.setTimeout(PATIENCE, () => reject(new Error(`${plan}: no end`)));
    socket.write(Buffer.concat([Buffer.from(opening), payload]));
    if (ending === "half-close") socket.end();
    socket.on("error", () => {}).on("data", (chunk) => {
      heard += chunk.toString("latin1", 0, 1000);
      if (unanswered) socket.destroy();
      if (!heard.includes(checksum)) return;
      if (ending === "vanish" || ending === "unwatched") vanish(socket, port).catch(reject);
      else if (ending === "rst" || ending === "mid-write") socket.resetAndDestroy();
      else if (ending !== "half-close") socket.end();
    }).on("close", () => {
      if (unanswered || heard.includes(checksum)) resolve();
      else reject(new Error(`${plan}: the answer was ${JSON.stringify(heard)}`));
    });
  });
}

/** @type {(socket: net.Socket, port: number) => Promise<void>} */
async function vanish(socket, port) {
  const mend = await dropPackets(Number(socket.localPort), port);
  await sleep(2.5 * PEER_TIMEOUT);
  await mend();
  socket.resetAndDestroy();
}

/** @type {(server: Remote, count: number, seed: number) => Promise<string>} */
export async function churn(server, count, seed) {
  const ports = await server.call("start", 2 * count);
  const { sockets } = await server.call("settle", 0, 1e6);
  let next = 0;
  /** @type {(last: number) => Promise<number>} */
  async function runUntil(last) {
    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
      while (next < last) {
        const kind = next % 2 ? "request" : "connection";
        await visit(server, kind, ports[kind], next++, seed);
      }
    }));
    const { heap, ...state } = await server.call("settle", last, sockets);
    assert.deepEqual(state, {
      reported: last,
      faults: [],
      publishedInExcess: 0,
      sockets,
      listeners: 0,
    });
    return heap;
  }
  const warm = await runUntil(Math.floor(count / 2));
  const growth = await runUntil(2 * count) - warm;
  assert(growth < HEAP_ALLOWANCE, `The heap grew by ${growth} bytes`);
  return `${count} connections and ${count} requests; the heap grew ${
    Math.round(growth / 1024)
  } KiB`;
}
