// A peer leaves, and the Connection says so, says how, and keeps what had arrived.

import { describe, expect } from "vitest";
import { HangupError } from "../../../mod.ts";
import {
  block,
  kernelModes,
  QUIET,
  readAll,
  rejection,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { pairs } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

const cases = pairs.flatMap((pair) => kernelModes.map((kernel) => ({ ...pair, kernel })));

describe.concurrent.for(cases)("$name, kernel: $kernel", (kind) => {
  const { kernel } = kind;
  const open = (scene, options) => kind.open(scene, { kernel, ...options });

  test("a FIN ends a pending read and gives eof", async ({ scene }) => {
    const { near, far } = await open(scene);
    const reading = near.read();
    await far.halfClose();
    expect(await reading).toBe(null);
    expect(await near.closed).toEqual({ reason: "eof", detectedBy: "read" });
    expect(near.signal.reason).toBeInstanceOf(HangupError);
    expect((await far.ended()).ending).toBe("fin");
  });

  test.for([0, KiB, 200 * KiB, MiB])(
    "a FIN is seen behind %i unread bytes",
    async (size, { scene }) => {
      const { near, far } = await open(scene);
      await far.send(size);
      await far.halfClose();
      expect((await near.closed).reason).toBe("eof");
      expect(await readAll(near)).toEqual({ received: digest(pattern(size)), ending: "end" });
    },
  );

  test("unread bytes outlive the socket", async ({ scene }) => {
    const { near, far } = await open(scene, { lingerTimeout: 50 });
    await far.send(100 * KiB);
    await far.halfClose();
    expect((await far.ended()).ending).toBe("fin");
    expect(await readAll(near)).toEqual({ received: digest(pattern(100 * KiB)), ending: "end" });
    expect((await rejection(near.write("late"))).message).toMatch(/lingerTimeout.*allowHalfOpen/);
  });

  test("a live peer that floods and never reads is not reported", async ({ scene }) => {
    const { near, far } = await open(scene, { readAhead: 64 * KiB });
    await far.stall();
    near.write(pattern(16 * MiB));
    await far.flood();
    await sleep(QUIET);
    expect(near.closeInfo).toBe(undefined);
  });

  if (kind.unix) return;

  test("an RST rejects a pending read and gives reset", async ({ scene }) => {
    const { near, far } = await open(scene);
    const reading = rejection(near.read());
    await far.reset();
    expect(await reading).toMatchObject({ name: "AbortError", code: "ERR_HANGUP" });
    expect((await near.closed).reason).toBe("reset");
    expect((await rejection(near.write("x"))).info).toBe(near.closeInfo);
  });

  test.for([0, KiB, MiB])("an RST is seen behind %i unread bytes", async (size, { scene }) => {
    const { near, far } = await open(scene);
    await far.send(size);
    await far.reset();
    expect((await near.closed).reason).toBe("reset");
    expect((await readAll(near)).ending).toBe("reset");
  });

  test("data and an RST that arrive together are a cut stream", async ({ scene }) => {
    const { near, far } = await open(scene);
    const reading = readAll(near);
    await far.send(KiB);
    const resetting = far.sendAndReset(KiB);
    await Promise.resolve();
    block(30);
    await resetting;
    const { received, ending } = await reading;
    expect(ending).toBe("reset");
    if (!kind.streams) expect(received).toBe(digest(pattern(KiB), pattern(KiB)));
  });

  test("an RST fails a write that is waiting", async ({ scene }) => {
    const { near, far } = await open(scene);
    await far.stall();
    const writing = rejection(near.write(pattern(32 * MiB)));
    await far.reset();
    expect((await writing).info.reason).toBe("reset");
    expect((await readAll(near)).ending).toBe("reset");
  });

  // Deno's own TLS answers a zero-length write without touching the socket.
  const blind = runtime === "deno" && kind.secure && !kind.nodeLayer && !kernel;

  test(`an RST behind a full window is ${blind ? "missed" : "seen"}`, async ({ scene }) => {
    const { near, far } = await open(scene, { readAhead: 64 * KiB });
    await far.flood();
    await far.reset();
    if (blind) expect(await Promise.race([near.closed, sleep(QUIET)])).toBe(undefined);
    else expect((await near.closed).reason).toBe("reset");
    expect((await readAll(near)).ending).toBe("reset");
  });

  const afterHalfClose = `an RST after a half-close is ${blind ? "missed" : "seen"}, at %i ms`;
  test.for([0, 100])(afterHalfClose, async (age, { scene }) => {
    const { near, far } = await open(scene, { allowHalfOpen: true });
    await sleep(age);
    await far.halfClose();
    expect(await near.read()).toBe(null);
    await far.reset();
    if (blind) expect(await Promise.race([near.closed, sleep(QUIET)])).toBe(undefined);
    else expect((await near.closed).reason).toBe("reset");
    expect(await near.read()).toBe(null);
  });

  test("a FIN stuck behind a full window is missed", async ({ scene }) => {
    const { near, far } = await open(scene, { readAhead: 64 * KiB });
    await far.flood();
    await far.close();
    expect(await Promise.race([near.closed, sleep(QUIET)])).toBe(undefined);
  });

  test("a payload probe finds that peer", async ({ scene }) => {
    const writeProbe = { interval: 100, payload: "\n" };
    const { near, far } = await open(scene, { readAhead: 64 * KiB, writeProbe });
    await far.flood();
    await far.close();
    expect((await near.closed).reason).toBe("reset");
  });
});
