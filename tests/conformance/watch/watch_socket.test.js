// watch() on a socket that other code owns.

import { once } from "node:events";
import net from "node:net";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { socketsOnPort } from "../../../scripts/common/descriptors.js";
import {
  bun14,
  eventually,
  kernelModes,
  QUIET,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { LOOPBACK, nodeSocket } from "../../support/pairs.js";
import { digest, KiB, pattern } from "../../../scripts/common/pattern.js";

const cases = [false, true].flatMap((secure) => kernelModes.map((kernel) => ({ secure, kernel })));
const KEEPALIVE = 2;

/** Reads to the end, or `size` bytes. */
async function drain(socket, size = Infinity) {
  const chunks = [];
  socket.on("data", (chunk) => (chunks.push(chunk), size -= chunk.length)).resume();
  await eventually(() => socket.readableEnded || size === 0);
  return digest(chunks);
}

describe.concurrent.for(cases)("TLS: $secure, kernel: $kernel", ({ secure, kernel }) => {
  async function watched(scene, options) {
    const { socket, far } = await nodeSocket(scene, { secure });
    return { socket, far, peer: watch(socket, { kernel, ...options }) };
  }

  test.for([["halfClose", "eof"], ["reset", "reset"]])(
    "%s gives %s while the owner reads, and no uncaught error",
    async ([verb, reason], { scene }) => {
      const { socket, far, peer } = await watched(scene);
      socket.resume();
      await far.send(KiB);
      await sleep(20);
      await far[verb]();
      expect((await peer.closed).reason).toBe(reason);
      expect(await peer.probe()).toBe("closed");
    },
  );

  test.for([KiB, 700 * KiB])(
    "a FIN behind %i unread bytes needs the detector, and leaves them to the owner",
    async (size, { scene }) => {
      const { socket, far, peer } = await watched(scene);
      socket.pause();
      far.send(size).then(() => far.halfClose());
      // Without it, only a FIN that the stream's own buffer had room to reach is seen.
      if (kernel) {
        expect((await peer.closed).reason).toBe("eof");
        expect(peer.tcpInfo().state).toBe("CLOSE_WAIT");
      } else if (size > KiB) {
        expect(await Promise.race([peer.closed, sleep(QUIET)])).toBe(undefined);
      }
      expect(socket.isPaused()).toBe(true);
      expect(await drain(socket, size)).toBe(digest(pattern(size)));
      // Deno's node:tls loses an end that came while it was paused.
      if (runtime !== "deno" || !secure) expect((await peer.closed).reason).toBe("eof");
    },
  );

  test("an RST behind a full window is seen, and its error is left to the owner", async ({ scene }) => {
    const { socket, far, peer } = await watched(scene, { readAhead: 0 });
    const failed = new Promise((resolve) => socket.pause().on("error", resolve));
    await (runtime === "deno" && secure ? far.send(700 * KiB) : far.flood());
    await far.reset();
    expect((await peer.closed).reason).toBe("reset");
    socket.write("x");
    socket.resume();
    expect((await failed).code).toMatch(/ECONNRESET|EPIPE/);
  });

  test("the owner's destroy() is local", async ({ scene }) => {
    const { socket, peer } = await watched(scene);
    const cause = new Error("enough");
    socket.resume().destroy(cause);
    expect(await peer.closed).toEqual({ reason: "local", detectedBy: "caller", cause });
    const plain = await watched(scene);
    plain.socket.resume().destroy();
    expect((await plain.peer.closed).reason).toBe("local");
  });

  test("with allowHalfOpen, the end comes when both sides have finished", async ({ scene }) => {
    const { socket, far, peer } = await watched(scene, { allowHalfOpen: true });
    await far.halfClose();
    await drain(socket);
    expect(await Promise.race([peer.closed, sleep(QUIET)])).toBe(undefined);
    socket.end("reply");
    expect((await peer.closed).reason).toBe("eof");
    expect(await far.receive(5)).toBe("reply");
  });

  test("watching does not start the flow, and stop() removes what it added", async ({ scene }) => {
    const { socket, far } = await nodeSocket(scene, { secure });
    const state = () => [
      socket.readableFlowing,
      ...["data", "end", "error", "close"].map((name) => socket.listenerCount(name)),
    ];
    const before = state();
    const [first, second] = [watch(socket, { kernel }), watch(socket, { kernel })];
    await far.send(KiB);
    await sleep(100);
    expect(socket.readableFlowing).toBe(before[0]);
    first.stop();
    second[Symbol.dispose]();
    expect(state()).toEqual(before);
    await far.halfClose();
    expect(await drain(socket)).toBe(digest(pattern(KiB)));
    expect([first.closeInfo, await first.probe()]).toEqual([undefined, "unknown"]);
  });

  test("idleTimeout reports silence, and leaves the socket open", async ({ scene }) => {
    const { socket, far, peer } = await watched(scene, { idleTimeout: QUIET });
    socket.resume();
    for (let i = 0; i < 20; i++) {
      await Promise.all([far.send("."), sleep(QUIET / 14)]);
    }
    expect(peer.closeInfo).toBe(undefined);
    expect(await peer.closed).toEqual({ reason: "timeout", detectedBy: "timer" });
    socket.write("still here");
    expect(await far.receive(10)).toBe("still here");
  });

  test("a payload probe finds a FIN that is stuck", async ({ scene }) => {
    const writeProbe = { interval: 100, payload: "\n" };
    const { socket, far, peer } = await watched(scene, { readAhead: 0, writeProbe });
    socket.pause();
    await (runtime === "deno" && secure ? far.send(700 * KiB) : far.flood());
    await far.receive(1);
    await far.close();
    expect((await peer.closed).reason).toMatch(/reset|eof/);
  });
});

test("a socket that has closed is reported at once", async ({ scene }) => {
  const own = await nodeSocket(scene);
  // Bun 1.4 gives a socket an end as it destroys it, and a late watch cannot tell.
  expect(watch(own.socket.destroy()).closeInfo.reason).toBe(bun14 ? "eof" : "local");
  for (const [verb, event, reason] of [["reset", "error", "reset"], ["close", "end", "eof"]]) {
    const { socket, far } = await nodeSocket(scene);
    await Promise.all([once(socket.resume(), event), far[verb]()]);
    expect(watch(socket).closeInfo.reason).toBe(reason);
  }
});

test("a socket can be watched while it connects, or fails to", async ({ scene }) => {
  const far = scene.peer();
  const socket = new net.Socket();
  scene.defer(() => socket.destroy());
  const peer = watch(socket);
  await sleep(100);
  socket.connect((await far.listen(LOOPBACK)).port, "127.0.0.1");
  await far.accepted();
  await far.halfClose();
  expect((await peer.closed).reason).toBe("eof");
  const { reason, cause } = await watch(net.connect(scene.path())).closed;
  expect([reason, cause.code]).toEqual(["error", "ENOENT"]);
});

test("options.signal stops the watch", async ({ scene }) => {
  const { socket, far } = await nodeSocket(scene);
  const controller = new AbortController();
  const watches = [controller.signal, AbortSignal.abort()].map((signal) =>
    watch(socket, { signal })
  );
  controller.abort();
  await far.halfClose();
  await drain(socket);
  expect(watches.map((peer) => peer.closeInfo)).toEqual([undefined, undefined]);
});

test("stop() puts the keepalive settings back", async ({ scene }) => {
  scene.needsKernel();
  const { socket } = await nodeSocket(scene);
  const timer = () => socketsOnPort(socket.localPort).find((row) => row.remotePort).timer;
  const peer = watch(socket);
  await eventually(() => timer() === KEEPALIVE);
  peer.stop();
  expect(timer()).not.toBe(KEEPALIVE);
});

test("a wrong target is named", () => {
  expect(() => watch({})).toThrow(/Cannot watch: "target" must be a node:net socket/);
  expect(() => watch(new net.Socket(), { peerTimeout: 1 })).toThrow(RangeError);
});
