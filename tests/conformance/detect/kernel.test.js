// What the kernel detector adds to a Connection, and what is left without it.

import { describe, expect } from "vitest";
import { block, eventually, QUIET, readAll, runtime, sleep, test } from "../../support/harness.js";
import { pairs, tcpPair } from "../../support/pairs.js";
import { digest, KiB, pattern } from "../../../scripts/common/pattern.js";

const sockets = pairs.filter((kind) => !kind.streams);

/** The first chunk stops the reading, and the second stays in the kernel. */
async function stalled(kind, scene, options) {
  const pair = await kind.open(scene, { readAhead: 0, ...options });
  await pair.far.send(KiB);
  await sleep(100);
  await pair.far.send(40 * KiB);
  return { ...pair, sent: digest(pattern(KiB), pattern(40 * KiB)) };
}

describe.concurrent.for(sockets)("$name", (kind) => {
  test("with readAhead 0, a FIN behind unread data is eof", async ({ scene }) => {
    scene.needsKernel();
    const { near, far, sent } = await stalled(kind, scene);
    await far.halfClose();
    // Deno hides a Unix socket's descriptor, and there are no addresses to find it by.
    if (kind.unix && runtime === "deno") {
      expect(await Promise.race([near.closed, sleep(QUIET)])).toBe(undefined);
    } else expect((await near.closed).reason).toBe("eof");
    expect(near.tcpInfo()?.state).toBe(kind.unix ? undefined : "CLOSE_WAIT");
    expect(await readAll(near)).toEqual({ received: sent, ending: "end" });
  });

  test("without the detector, probe() of a stalled connection says unknown", async ({ scene }) => {
    const { near } = await stalled(kind, scene, { kernel: false });
    await eventually(async () => await near.probe() === "unknown");
    expect(near.tcpInfo()).toBe(undefined);
  });

  if (kind.unix) return;

  test("without the detector, that FIN is missed until it is read", async ({ scene }) => {
    const { near, far, sent } = await stalled(kind, scene, { kernel: false });
    await far.halfClose();
    expect(await Promise.race([near.closed, sleep(QUIET)])).toBe(undefined);
    expect(await readAll(near)).toEqual({ received: sent, ending: "end" });
  });

  test("with readAhead 0, an RST behind unread data is reset", async ({ scene }) => {
    scene.needsKernel();
    const { near, far, sent } = await stalled(kind, scene);
    await far.reset();
    expect((await near.closed).reason).toBe("reset");
    expect(await readAll(near)).toEqual({ received: sent, ending: "reset" });
  });

  test("probe() is definite, and tcpInfo() counts what waits each way", async ({ scene }) => {
    scene.needsKernel();
    const { near, far } = await stalled(kind, scene);
    expect(await near.probe()).toBe("open");
    await eventually(() => near.tcpInfo().unreadBytes >= (kind.secure ? KiB : 41 * KiB));
    await far.stall();
    near.write(pattern(8192 * KiB));
    await eventually(() => near.tcpInfo().unackedBytes > 64 * KiB);
    expect(near.tcpInfo()).toMatchObject({ state: "ESTABLISHED", rttMs: expect.any(Number) });
    near.abort();
    expect(near.tcpInfo()).toBe(undefined);
  });
});

test("probe() sees a close that the event loop has had no turn to notice", async ({ scene }) => {
  scene.needsKernel();
  const { near, far } = await tcpPair(scene);
  far.halfClose();
  // The command has to leave before the loop stops.
  await sleep(0);
  for (let i = 0; i < 2000 && near.tcpInfo().state !== "CLOSE_WAIT"; i++) block(5);
  expect(await near.probe()).toBe("closed");
});
