// The same seeded script runs on a bare socket and on watched ones. The far end must not notice.

import fc from "fast-check";
import { expect } from "vitest";
import { watch } from "../../../mod.ts";
import { eventually, sleep, test } from "../../support/harness.js";
import { nodeSocket } from "../../support/pairs.js";
import { protectPort } from "../../support/protection.js";
import { KiB, pattern } from "../../../scripts/common/pattern.js";

const peerTimeout = 2000;

/** Each gives what the script's "stop" step stops. */
const MODES = {
  "bare": () => undefined,
  "watched throughout": (socket) => void watch(socket, { peerTimeout }),
  "watched until stopped": (socket) => watch(socket, { peerTimeout }),
  "watched without the kernel": (socket) => watch(socket, { peerTimeout, kernel: false }),
  "protected": (socket, scene) => protectPort(scene, socket.localPort, { peerTimeout }),
};

const STEPS = {
  async write(run, n) {
    const bytes = pattern([1, 20 * KiB, 200 * KiB][n], ++run.writes);
    run.written += bytes.length;
    await new Promise((resolve) => run.socket.write(bytes, resolve));
  },
  pause: (_, n) => sleep([0.2, 0.6, 2.2][n] * peerTimeout),
  stall: ({ far }) => far.stall(),
  async outage({ far }) {
    const lift = await far.vanish(peerTimeout / 8);
    await sleep(peerTimeout / 8);
    await lift();
    await sleep(peerTimeout / 2);
  },
  async halfClose({ far, socket }) {
    await far.halfClose();
    // Deno, with no Hangup in it, can fail a write that races with the FIN.
    await eventually(() => socket.readableEnded);
  },
  keepAlive: ({ socket }, n) => socket.setKeepAlive(n > 0, n === 2 ? 60_000 : 0),
  stop: ({ watching }) => watching?.stop(),
};

const CLOSES = {
  end: ({ socket }) => socket.end(),
  destroySoon: ({ socket }) => socket.destroySoon(),
  destroy: ({ socket }) => socket.destroy(),
  async resetAndDestroy({ socket, far, written }) {
    // A reset drops whatever is undelivered, and how much that is would be a race.
    await far.resume();
    await far.receive(written);
    socket.resetAndDestroy();
  },
};

const step = fc.tuple(fc.constantFrom("write", ...Object.keys(STEPS)), fc.nat(2));
const scripts = [
  ...fc.sample(fc.array(step, { minLength: 4, maxLength: 5 }), { seed: 11, numRuns: 8 }),
  // A shut window with output behind it, however the socket is then closed.
  ...Array(4).fill([["stall"], ["write", 2], ["write", 2], ["write", 2], ["pause", 2], ["stop"]]),
].map((steps, i) => ({ steps, close: Object.keys(CLOSES)[i % 4], text: steps.join(" ") }));

async function play(scene, { steps, close }, mode) {
  const { socket, far } = await nodeSocket(scene);
  const errors = [];
  socket.on("error", ({ code }) => errors.push(code)).resume();
  const run = { socket, far, writes: 0, written: 0, watching: MODES[mode](socket, scene) };
  for (const [name, n] of steps) await STEPS[name](run, n);
  await CLOSES[close](run);
  await sleep(2.5 * peerTimeout);
  await far.resume();
  const { ending, received } = await far.ended();
  expect(parseInt(received), `${mode}: ${ending} ${errors}`).toBe(run.written);
  return { ending, received, errors };
}

test.concurrent.for(scripts)("$text, then $close", async (script, { scene }) => {
  scene.needsIsolation();
  const modes = Object.keys(MODES);
  const [bare, ...others] = await Promise.all(modes.map((mode) => play(scene, script, mode)));
  for (const [i, other] of others.entries()) expect(other, modes[i + 1]).toEqual(bare);
});
