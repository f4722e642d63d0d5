// A peer whose packets are really dropped, and live peers that only look like one.

import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { PEER_TIMEOUT, reportedInTime, zeroWindowIsProbed } from "../../support/silence.js";
import { eventually, readAll, rejection, sleep, test } from "../../support/harness.js";
import { nodeSocket, pairs } from "../../support/pairs.js";
import { report } from "../../support/programs.js";
import { KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

const peerTimeout = PEER_TIMEOUT;
const flood = new Uint8Array(16 * MiB);

const watched = (secure) => ({
  name: `watch, TLS: ${secure}`,
  async open(scene, options) {
    const { socket, far } = await nodeSocket(scene, { secure });
    const near = Object.assign(watch(socket, options), { write: (data) => socket.write(data) });
    return { far, near, socket };
  },
});
const owned = pairs.filter(({ name }) => /^listen, (IP|TLS)|^connect, TLS|node:/.test(name));
const kinds = [...owned, watched(false), watched(true)];

describe.concurrent("with the kernel detector", () => {
  async function open(kind, scene) {
    scene.needsKernel();
    scene.needsIsolation();
    return await kind.open(scene, { peerTimeout });
  }

  test.for(kinds)("$name: an idle peer that vanishes times out", async (kind, { scene }) => {
    const { near, far, socket } = await open(kind, scene);
    await far.vanish();
    await reportedInTime(near);
    // A Connection is released, and a Watch only reports.
    if (socket) expect(socket.destroyed).toBe(false);
    else expect([near.tcpInfo(), (await readAll(near)).ending]).toEqual([undefined, "timeout"]);
  });

  test.for(kinds)("$name: so does one that is being written to", async (kind, { scene }) => {
    const { near, far, socket } = await open(kind, scene);
    await far.vanish();
    const writing = near.write(flood);
    await reportedInTime(near);
    if (!socket) expect((await rejection(writing)).info.reason).toBe("timeout");
  });

  test.for(owned)("$name: so does one at a zero window", async (kind, { scene }) => {
    scene.needs(zeroWindowIsProbed, "it needs Linux 6.15");
    const { near, far } = await open(kind, scene);
    await far.stall();
    near.write(flood);
    await sleep(2 * peerTimeout);
    expect(near.closeInfo).toBe(undefined);
    await far.vanish();
    await reportedInTime(near);
  });

  test("a watch finds that one later, when two probes have backed off", async ({ scene }) => {
    const { near, far } = await open(watched(false), scene);
    await far.stall();
    near.write(flood);
    await eventually(() => near.tcpInfo().sinceLastAckMs > 2000);
    await far.vanish();
    expect(await Promise.race([near.closed, sleep(1.25 * peerTimeout)])).toBe(undefined);
    expect(await near.closed).toEqual({ reason: "timeout", detectedBy: "kernel" });
  });

  test.for(owned)(
    "$name: all that had arrived is read after a timeout",
    async (kind, { scene }) => {
      const { near, far } = await open(kind, scene);
      await far.flood();
      await far.vanish();
      const { unreadBytes } = near.tcpInfo();
      await reportedInTime(near);
      const { received, ending } = await readAll(near);
      expect(ending).toBe("timeout");
      // The kernel's count includes the framing of TLS, and a last record that is cut short.
      expect(parseInt(received)).toBeGreaterThanOrEqual(
        kind.secure ? unreadBytes * 0.99 - 17 * KiB : unreadBytes,
      );
    },
  );

  // The kernel counts such a probe, but does not say when it came. The peers vanish one after another,
  // so that for some of them it comes between our last look and our next probe.
  test("a probe of the peer's own, sent last of all, delays no verdict", async ({ scene }) => {
    await Promise.all(Array.from({ length: 10 }, async (_, i) => {
      const { near, far } = await open(pairs[0], scene);
      await sleep(peerTimeout / 2 + i * 100);
      await far.probeNow();
      await far.vanish();
      await reportedInTime(near);
    }));
  });

  test("a link that loses a fifth of its packets cuts none of 1,500 peers", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    expect(await report(scene, "lossy_link")).toEqual({ open: 1500, ended: 0 });
  });

  test.for(kinds)("$name: silence and short outages raise no alarm", async (kind, { scene }) => {
    const [silent, stalled, busy] = await Promise.all([1, 2, 3].map(() => open(kind, scene)));
    await stalled.far.stall();
    stalled.near.write(flood);
    await sleep(peerTimeout * 0.6);
    await Promise.all([silent, stalled, busy].map(async ({ far }) => {
      await far.vanish(peerTimeout / 4);
      if (far === busy.far) busy.near.write(pattern(100 * KiB));
    }));
    await sleep(peerTimeout * 2.4);
    for (const { near } of [silent, stalled, busy]) expect(near.closeInfo).toBe(undefined);
    await eventually(async () => (await busy.far.state()).size === 100 * KiB);
  });

  test("without it, a peer that vanishes in mid-write is missed", async ({ scene }) => {
    scene.needsIsolation();
    const { near, far } = await pairs[0].open(scene, { peerTimeout, kernel: false });
    await far.vanish();
    near.write(flood);
    expect(await Promise.race([near.closed, sleep(2 * peerTimeout)])).toBe(undefined);
  });

  test("idleTimeout finds that peer on any system", async ({ scene }) => {
    scene.needsIsolation();
    const { near, far } = await pairs[0].open(scene, { idleTimeout: 500, kernel: false });
    await far.vanish();
    expect(await near.closed).toEqual({ reason: "timeout", detectedBy: "timer" });
  });
});
