// Half-close, close() and abort(): what the far end receives, and when the socket is let go.

import { describe, expect } from "vitest";
import {
  kernelModes,
  readAll,
  rejection,
  runtime,
  sleep,
  test,
  text,
} from "../../support/harness.js";
import { pairs } from "../../support/pairs.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";

const cases = pairs.flatMap((pair) => kernelModes.map((kernel) => ({ ...pair, kernel })));
const whole = (size) => ({ ending: "fin", received: digest(pattern(size)) });

describe.concurrent.for(cases)("$name, kernel: $kernel", (kind) => {
  const { kernel } = kind;
  const open = (scene, options) => kind.open(scene, { kernel, ...options });

  test("with allowHalfOpen, a client that half-closes gets its whole reply", async ({ scene }) => {
    const { near, far } = await open(scene, { allowHalfOpen: true, lingerTimeout: 10 });
    await far.send(KiB);
    await far.halfClose();
    expect(await readAll(near)).toEqual({ received: digest(pattern(KiB)), ending: "end" });
    await sleep(100);
    await near.write(pattern(3 * MiB));
    expect(near.closeInfo).toBe(undefined);
    await near.closeWrite();
    expect(await far.ended()).toEqual(whole(3 * MiB));
    expect((await near.closed).reason).toBe("eof");
    expect(await near.close()).toEqual({ clean: true });
  });

  const echoes = {
    async "a loop"(near) {
      for await (const chunk of near) await near.write(chunk);
    },
    async "writes that nobody awaits"(near) {
      for await (const chunk of near) near.write(chunk);
    },
    "web streams": (near) => near.readable.pipeTo(near.writable),
  };
  test.for(Object.keys(echoes))("an echo by %s returns every byte", async (how, { scene }) => {
    const { near, far } = await open(scene);
    const echoing = echoes[how](near);
    await far.send(3 * MiB);
    await far.halfClose();
    expect(await far.ended()).toEqual(whole(3 * MiB));
    await echoing;
    expect(await near.close()).toEqual({ clean: true });
  });

  test("writes are sent after a FIN, until the end is read", async ({ scene }) => {
    const { near, far } = await open(scene, { lingerTimeout: Infinity });
    await far.halfClose();
    await near.closed;
    await near.write(pattern(KiB));
    expect(await near.read()).toBe(null);
    const error = await rejection(near.write("more"));
    expect(error.message).toMatch(/end of the input was read.*allowHalfOpen/);
    expect(error.info.reason).toBe("eof");
    expect(await far.ended()).toEqual(whole(KiB));
  });

  test("reading goes on after closeWrite()", async ({ scene }) => {
    const { near, far } = await open(scene);
    near.write(pattern(KiB));
    await near.closeWrite();
    expect(await far.ended()).toEqual(whole(KiB));
    expect((await rejection(near.write("x"))).message).toMatch(/closeWrite/);
    await far.send("answer");
    expect(text(await near.read())).toBe("answer");
    await far.halfClose();
    expect(await near.read()).toBe(null);
    expect((await near.closed).reason).toBe("eof");
  });

  test("close() delivers megabytes to a slow reader that keeps sending", async ({ scene }) => {
    const { near, far } = await open(scene);
    await far.resume(2);
    await far.chatter(5);
    near.write(pattern(8 * MiB));
    const closing = near.close();
    expect(near.closeInfo).toEqual({ reason: "local", detectedBy: "caller" });
    expect(await far.ended()).toEqual(whole(8 * MiB));
    await far.halfClose();
    expect(await Promise.all([closing, near.close()])).toEqual([{ clean: true }, { clean: true }]);
  });

  test("close() drains input that was stalled", async ({ scene }) => {
    const { near, far } = await open(scene, { readAhead: KiB });
    await far.flood();
    near.write(pattern(MiB));
    const closing = near.close();
    expect(await far.ended()).toEqual(whole(MiB));
    await far.halfClose();
    expect(await closing).toEqual({ clean: true });
    expect((await readAll(near)).ending).toBe("local");
  });

  test("close() gives up on a peer that never closes", async ({ scene }) => {
    const { near, far } = await open(scene, { lingerTimeout: 100, closeTimeout: Infinity });
    const reading = rejection(near.read());
    near.write(pattern(KiB));
    expect(await near.close()).toEqual({ clean: false });
    expect((await reading).info.reason).toBe("local");
    expect(await far.ended()).toEqual(whole(KiB));
  });

  test("close() gives up on a peer that never stops sending", async ({ scene }) => {
    const { near, far } = await open(scene, { lingerTimeout: Infinity, closeTimeout: 200 });
    await far.chatter(5);
    expect(await near.close()).toEqual({ clean: false });
  });

  test("close() gives up on a peer that never reads", async ({ scene }) => {
    const { near, far } = await open(scene, { closeTimeout: 200 });
    await far.stall();
    const writing = rejection(near.write(pattern(32 * MiB)));
    expect(await near.close()).toEqual({ clean: false });
    expect((await writing).info.reason).toBe("timeout");
  });

  // Unix sockets have no RST, and Deno has no call that sends one.
  const resets = !kind.unix && (kernel || runtime !== "deno" || kind.streams || kind.nodeLayer);

  test(`abort() settles everything, and the peer sees ${resets ? "RST" : "FIN"}`, async ({ scene }) => {
    const { near, far } = await open(scene);
    await near.write("x");
    await far.receive(1);
    const reading = rejection(near.read());
    const cause = new Error("enough");
    near.abort(cause);
    expect(near.closeInfo).toEqual({ reason: "local", detectedBy: "caller", cause });
    expect((await reading).cause).toBe(cause);
    expect((await far.ended()).ending).toBe(resets ? "reset" : "fin");
    expect(await near.close()).toEqual({ clean: false });
  });

  test("the addresses are still there after the close", async ({ scene }) => {
    const { near, far } = await open(scene);
    await far.close();
    await near.close();
    const ports = [near.localAddress?.port, near.remoteAddress?.port];
    if (kind.unix) expect(near.localAddress.path).toMatch(/socket$/);
    else if (kind.streams) expect(ports).toEqual([undefined, undefined]);
    else expect(ports.sort()).toEqual([...far.ports].sort());
  });
});
