// What `clean` promises, and the bound on output.

import { describe, expect } from "vitest";
import { eventually, QUIET, readAll, rejection, sleep, test } from "../../support/harness.js";
import { listening, pairs } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

describe.concurrent.for(pairs.filter(({ unix, streams }) => !unix && !streams))("$name", (kind) => {
  async function halfClosed(scene, options) {
    scene.needsKernel();
    const pair = await kind.open(scene, { allowHalfOpen: true, ...options });
    await pair.far.halfClose();
    await readAll(pair.near);
    return pair;
  }

  test("output that is never acknowledged is not clean", async ({ scene }) => {
    scene.needsIsolation();
    const { near, far } = await halfClosed(scene, { closeTimeout: 500 });
    await far.vanish();
    await near.write(pattern(KiB));
    expect(await near.close()).toEqual({ clean: false });
  });

  test("nor is output that the peer answers with RST", async ({ scene }) => {
    scene.needsIsolation();
    const { near, far } = await halfClosed(scene, { closeTimeout: Infinity });
    await far.close();
    await far.vanish(300);
    await near.write(pattern(KiB));
    expect(await near.close()).toEqual({ clean: false });
  });

  test("close() waits for a paused peer to acknowledge all", async ({ scene }) => {
    const { near, far } = await halfClosed(scene);
    await far.stall();
    await near.write(pattern(MiB));
    const closing = near.close();
    expect(await Promise.race([closing, sleep(QUIET)])).toBe(undefined);
    await far.resume();
    expect(await closing).toEqual({ clean: true });
    expect(await far.ended()).toEqual({ ending: "fin", received: digest(pattern(MiB)) });
  });
});

test.concurrent("a listener's deadline leaves flushed output to the kernel", async ({ scene }) => {
  let near;
  const listener = await listening(scene, {}, (connection) => near = connection);
  const far = await scene.client(listener.address);
  await far.stall();
  await eventually(() => near);
  near.write(pattern(MiB));
  await near.closeWrite();
  expect(await listener.close({ timeout: 50 })).toEqual({ forced: 1 });
  await far.resume();
  expect(await far.ended()).toEqual({ ending: "fin", received: digest(pattern(MiB)) });
});

describe.concurrent.for(pairs)("$name", (kind) => {
  const block = pattern(MiB);

  test("queuedBytes counts what the system has not taken", async ({ scene }) => {
    const { near, far } = await kind.open(scene);
    await far.stall();
    expect(near.queuedBytes).toBe(0);
    const writes = Array.from({ length: 16 }, () => near.write(block));
    expect(near.queuedBytes).toBeGreaterThan(4 * MiB);
    expect(near.queuedBytes).toBeLessThanOrEqual(16 * MiB);
    await far.resume();
    await Promise.all(writes);
    expect(near.queuedBytes).toBe(0);
  });

  test("a write that finds more than writeLimit queued aborts", async ({ scene }) => {
    const { near, far } = await kind.open(scene, { writeLimit: MiB });
    await far.stall();
    const first = rejection(near.write(new Uint8Array(16 * MiB)));
    expect(near.closeInfo).toBe(undefined);
    const { info } = await rejection(near.write("x"));
    expect([info.reason, info.cause.code]).toEqual(["error", "ERR_WRITE_LIMIT"]);
    expect([near.closeInfo, (await first).info, near.queuedBytes]).toEqual([info, info, 0]);
  });
});
