// bridge() carries bytes, and carries an ending as what it was.

import { describe, expect } from "vitest";
import { bridge } from "../../../mod.ts";
import { rejection, sleep, test } from "../../support/harness.js";
import { pairNamed, tcpPair } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

const spans = [
  ["listen, IPv4", "connect"],
  ["listen, IPv4", "listen, Unix"],
  ["listen, TLS", "connect"],
  ["adopt a stream pair", "connect"],
];
const whole = (size) => ({ ending: "fin", received: digest(pattern(size)) });

describe.concurrent.for(spans)("%s to %s", (names) => {
  async function open(scene, optionsA, optionsB = optionsA) {
    const a = await pairNamed(names[0]).open(scene, optionsA);
    const b = await pairNamed(names[1]).open(scene, optionsB);
    return { left: a.far, right: b.far, a: a.near, b: b.near, done: bridge(a.near, b.near) };
  }
  const halfOpen = { allowHalfOpen: true };
  const reasons = ({ a, b }) => [a.reason, b.reason];

  test.for([true, false])(
    "a half-close crosses (far side half-open: %s)",
    async (both, { scene }) => {
      const { left, right, done } = await open(scene, halfOpen, { allowHalfOpen: both });
      await left.send(3 * MiB);
      await left.halfClose();
      expect(await right.ended()).toEqual(whole(3 * MiB));
      await right.send(2 * MiB);
      await right.halfClose();
      expect(await left.ended()).toEqual(whole(2 * MiB));
      const result = await done;
      expect(result).toMatchObject({ aToB: 3 * MiB, bToA: 2 * MiB });
      expect(reasons(result)).toEqual(["eof", "eof"]);
    },
  );

  test("after a FIN, all that was received reaches a slow reader", async ({ scene }) => {
    const { left, right, done } = await open(scene);
    await right.resume(2);
    await left.send(8 * MiB);
    await left.halfClose();
    expect(await right.ended()).toEqual(whole(8 * MiB));
    await right.halfClose();
    expect((await left.ended()).ending).toBe("fin");
    expect(reasons(await done)).toEqual(["eof", "local"]);
  });

  test("a stalled reader holds the sender back, and a reset still crosses", async ({ scene }) => {
    const { left, right, a, b, done } = await open(scene, { readAhead: 64 * KiB });
    await right.stall();
    await left.flood();
    expect([a.closeInfo, b.closeInfo]).toEqual([undefined, undefined]);
    await left.reset();
    const result = await done;
    expect(reasons(result)).toEqual(["reset", "local"]);
    // The flood is 256 MiB, and kernel buffers hold a few.
    expect(result.aToB).toBeLessThan(32 * MiB);
  });

  if (names[1].includes("Unix")) return;

  test("a reset crosses as a reset, after what came before it", async ({ scene }) => {
    scene.needsKernel();
    const { left, right, done } = await open(scene);
    await left.send(KiB);
    await right.receive(KiB);
    await left.reset();
    expect(await right.ended()).toEqual({ ...whole(KiB), ending: "reset" });
    expect((await done).b.cause.info.reason).toBe("reset");
  });

  test("so does a reset after a half-close", async ({ scene }) => {
    scene.needsKernel();
    const { left, right, done } = await open(scene, halfOpen);
    await left.halfClose();
    await right.ended();
    await left.reset();
    expect(reasons(await done)).toEqual(["reset", "local"]);
  });

  test("so does a timeout", async ({ scene }) => {
    scene.needsKernel();
    const { right, done } = await open(scene, { idleTimeout: 500 }, {});
    expect((await right.ended()).ending).toBe("reset");
    expect(reasons(await done)).toEqual(["timeout", "local"]);
  });

  test("a side that had already left ends the other", async ({ scene }) => {
    const [a, b] = [await pairNamed(names[0]).open(scene), await pairNamed(names[1]).open(scene)];
    await a.far.send(KiB);
    await a.far.halfClose();
    await a.near.closed;
    await sleep(20);
    const done = bridge(a.near, b.near);
    expect(await b.far.ended()).toEqual(whole(KiB));
    await b.far.close();
    expect((await done).aToB).toBe(KiB);
  });
});

test("bad arguments are named, and leave the connection alone", async ({ scene }) => {
  const { near } = await tcpPair(scene);
  expect((await rejection(bridge(near, {}))).message).toMatch(/"b" must be a Connection/);
  expect((await rejection(bridge(near, near))).message).toMatch(/different/);
  expect(near.closeInfo).toBe(undefined);
});
