// Reads, writes, probes and idle time on a connection whose peer is still there.

import { describe, expect } from "vitest";
import { eventually, QUIET, readAll, rejection, sleep, test, text } from "../../support/harness.js";
import { pairs } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

describe.concurrent.for(pairs)("$name", ({ name, open, unix }) => {
  test("concurrent writes keep their order, and no probe splits one", async ({ scene }) => {
    const { near, far } = await open(scene, { writeProbe: { interval: 1, payload: "." } });
    const messages = [..."abcdefghijkl"].map((letter, i) => letter.repeat(i % 2 ? 9 : 700 * KiB));
    await far.resume(1);
    const writes = [];
    for (const message of messages) {
      writes.push(near.write(message));
      await sleep(3);
    }
    await Promise.all(writes);
    await near.closeWrite();
    const received = await far.receive(Number.MAX_SAFE_INTEGER);
    const runs = received.match(/a+|b+|c+|d+|e+|f+|g+|h+|i+|j+|k+|l+/g);
    const shape = (list) => list.map((run) => `${run[0]} ${run.length}`);
    expect(shape(runs)).toEqual(shape(messages));
    expect(received).toContain(".");
  });

  test("concurrent reads are served in order", async ({ scene }) => {
    const { near, far } = await open(scene);
    const reads = [near.read(), near.read(), near.read()];
    await far.send("one");
    await reads[0];
    await far.send("two");
    await far.halfClose();
    expect((await Promise.all(reads)).map((c) => c && text(c))).toEqual(["one", "two", null]);
  });

  test("an aborted read loses no byte", async ({ scene }) => {
    const { near, far } = await open(scene, { readAhead: 64 * KiB });
    const reason = new Error("not now");
    expect(await rejection(near.read({ signal: AbortSignal.abort(reason) }))).toBe(reason);
    const controller = new AbortController();
    const waiting = rejection(near.read({ signal: controller.signal }));
    controller.abort(reason);
    expect(await waiting).toBe(reason);

    far.send(2 * MiB).then(() => far.halfClose());
    const chunks = [];
    for (let chunk; chunk !== null;) {
      const controller = new AbortController();
      const reading = near.read({ signal: controller.signal }).catch(() => undefined);
      setTimeout(() => controller.abort());
      if ((chunk = await reading)) chunks.push(chunk);
    }
    expect(digest(chunks)).toBe(digest(pattern(2 * MiB)));
  });

  test("leaving a loop, or cancelling the readable, takes no byte", async ({ scene }) => {
    const { near, far } = await open(scene);
    await far.send("one");
    for await (const _ of near) break;
    const reader = near.readable.getReader();
    reader.read();
    await sleep(10);
    await reader.cancel();
    await far.send(KiB);
    await far.halfClose();
    expect(await readAll(near)).toEqual({ received: digest(pattern(KiB)), ending: "end" });
  });

  test("a zero-length probe sends nothing, and raises no alarm", async ({ scene }) => {
    const { near, far } = await open(scene, { writeProbe: { interval: 5 } });
    await sleep(200);
    expect(await near.probe()).toBe("open");
    expect(await far.state()).toEqual({ size: 0 });
  });

  test("probe() sees a close that has not been delivered yet", async ({ scene }) => {
    const { near, far } = await open(scene);
    await far.halfClose();
    await eventually(async () => await near.probe() === "closed");
    expect(near.closeInfo.reason).toBe("eof");
  });

  test("idleTimeout reports a silent peer", async ({ scene }) => {
    const { near, far } = await open(scene, { idleTimeout: 300 });
    expect(await near.closed).toEqual({ reason: "timeout", detectedBy: "timer" });
    expect((await readAll(near)).ending).toBe("timeout");
    expect((await far.ended()).ending).toMatch(unix ? /fin|reset/ : "reset");
  });

  test("idleTimeout does not count time in which this side was not reading", async ({ scene }) => {
    const { near, far } = await open(scene, { idleTimeout: QUIET, readAhead: 0 });
    await far.send(KiB);
    await sleep(1.5 * QUIET);
    await near.read();
    await sleep(50);
    expect(near.closeInfo).toBe(undefined);
    expect((await near.closed).reason).toBe("timeout");
  });

  test("options.signal aborts the connection", async ({ scene }) => {
    const controller = new AbortController();
    const { near } = await open(scene, { signal: controller.signal });
    // A listener's signal is its own: it stops accepting, and gives its connections time.
    const ofListener = name.startsWith("listen");
    controller.abort("enough");
    const aborted = { reason: "local", detectedBy: "caller", cause: "enough" };
    expect(near.closeInfo).toEqual(ofListener ? undefined : aborted);
  });
});
