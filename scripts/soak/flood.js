// Peers that flood a server which never reads, under a cap on that server's memory.

import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setImmediate as turn, setTimeout as sleep } from "node:timers/promises";
import { kernelMemoryOnPort } from "../common/descriptors.js";
import { KiB, MiB } from "../common/pattern.js";
import { crowd, dial, resetAll } from "../bench/load.js";

/** @import { Remote } from "../common/remote.js" */
/** @typedef {(sockets: import("node:net").Socket[]) => Promise<void>} Send */

const OWN = 64 * KiB;
const SHARED = 64 * MiB;
/** A runtime's own buffers and garbage, on top of what Hangup may hold. */
const RUNTIME_ALLOWANCE = 128 * MiB;

/** @type {(bytes: number) => string} */
const mib = (bytes) => `${(bytes / MiB).toFixed(0)} MiB`;
const block = Buffer.alloc(512 * KiB);

/** @type {Record<string, Send>} */
export const FLOODS = {
  async "in bulk"(sockets) {
    for (const socket of sockets) socket.write(block), await turn();
  },
  async "a byte at a time"(sockets) {
    for (let i = 0; i < 500; i++) {
      for (const socket of sockets) socket.write("x");
      await sleep(2);
    }
  },
};

/** @type {(server: Remote, runtime: string, peers: number, send: Send) => Promise<string>} */
export async function flood(server, runtime, peers, send) {
  const [deaf, echo] = await server.call("neverRead");
  const status = () => readFileSync(`/proc/${server.pid}/status`, "utf8");
  const resident = () => KiB * Number(/VmRSS:\s*(\d+)/.exec(status())?.[1]);
  const limit = peers * OWN + SHARED;
  // Bun cannot be asked for less than all that has arrived, which is some 128 KiB at first.
  const overshoot = runtime === "bun" ? peers * 96 * KiB : 0;
  const before = resident();
  let peak = 0;
  // V8 and JavaScriptCore reserve more than `ulimit` could allow, so the cap is enforced from here.
  const cap = setInterval(() => {
    peak = Math.max(peak, resident() - before);
    if (peak > limit + overshoot + RUNTIME_ALLOWANCE) clearInterval(cap), server.stop();
  }, 20).unref();

  const sockets = await crowd(deaf, peers);
  await send(sockets);
  await sleep(1000);
  /** @type {import("node:net").Socket} */
  const polite = await dial(echo, () => polite.emit("answered"));
  polite.write("ping");
  await once(polite, "answered", { signal: AbortSignal.timeout(30_000) });
  clearInterval(cap);

  /** @type {number[]} */
  const sizes = await server.call("countHeld");
  resetAll([polite, ...sockets]);
  const held = sizes.reduce((sum, size) => sum + size);
  const figures = `${peers} peers held ${mib(held)} of ${mib(limit)}; memory grew ${mib(peak)}`;
  assert(sizes.length === peers && held > 0 && held <= limit + overshoot, figures);
  return figures;
}

/**
 * The same flood on sockets that are only watched, whose input stays in the kernel.
 * @type {(server: Remote, peers: number) => Promise<string>}
 */
export async function floodWatched(server, peers) {
  const used = [];
  for (const watched of [false, true]) {
    const port = await server.call("neverReadBare", watched);
    const sockets = await crowd(port, peers);
    await FLOODS["in bulk"](sockets);
    await sleep(3000);
    used.push(kernelMemoryOnPort(port));
    resetAll(sockets);
  }
  const [bare, watched] = used;
  const figures = `the kernel held ${mib(watched)} for ${peers} watched peers, ${mib(bare)} bare`;
  // The kernel lets a last segment overshoot each buffer.
  assert(watched > bare && watched - bare <= 1.25 * SHARED, figures);
  return figures;
}
