// Hangup shares the process: its async contexts, its timers, its descriptors and the kernel's memory.

import { AsyncLocalStorage } from "node:async_hooks";
import tls from "node:tls";
import { describe, expect, vi } from "vitest";
import { watch } from "../../../mod.ts";
import { serverTls } from "../../support/certificates.js";
import { deferred, runtime, test } from "../../support/harness.js";
import { nodeSocket, serve, tcpPair } from "../../support/pairs.js";
import { KiB, MiB } from "../../../scripts/common/pattern.js";
import { report } from "../../support/programs.js";

test("a test with fake timers does not stop the clock", async ({ scene }) => {
  const { socket } = await nodeSocket(scene);
  vi.useFakeTimers();
  watch(socket, { idleTimeout: 1 }).stop();
  vi.useRealTimers();
  const { near } = await tcpPair(scene, { idleTimeout: 50 });
  expect((await near.closed).reason).toBe("timeout");
});

describe.concurrent("a good guest", () => {
  test("listeners and aborts run in their own async context", async ({ scene }) => {
    const storage = new AsyncLocalStorage();
    const seen = await Promise.all(["first", "second", "third"].map(async (name) => {
      const { socket, far } = await nodeSocket(scene);
      const [heard, aborted] = [deferred(), deferred()];
      const peer = storage.run(`${name} watch`, () => watch(socket));
      peer.signal.addEventListener("abort", () => aborted.resolve(storage.getStore()));
      storage.run(name, () => peer.onClose(() => heard.resolve(storage.getStore())));
      await far.send(40 * KiB);
      await far.reset();
      return [await heard.promise, await aborted.promise];
    }));
    expect(seen).toEqual(["first", "second", "third"].map((name) => [name, `${name} watch`]));
  });

  test("the clock keeps no request's context alive", async ({ scene }) => {
    expect(await report(scene, "context_released")).toEqual({ collected: true });
  });

  test.for(["before", "after"])("timers are faked %s Hangup loads", async (when, { scene }) => {
    expect(await report(scene, "fake_timers", [when])).toBe("timeout");
  });

  test("a Worker detects, and leaves no descriptor however it ends", async ({ scene }) => {
    scene.needsKernel();
    const { endings, left } = await report(scene, "workers");
    expect(endings).toEqual(Array(6).fill("eof by kernel"));
    // Deno leaves its own epoll set behind for each Worker that is terminated, with no Hangup in it.
    expect(left).toBe(runtime === "deno" ? 3 : 0);
  });

  test("unread uploads share one allowance of the kernel's memory", async ({ scene }) => {
    scene.needsKernel();
    const { growth, idleGrowth } = await report(scene, "unread_uploads");
    expect(growth).toBeGreaterThan(32 * MiB);
    expect(growth).toBeLessThan(72 * MiB);
    expect(idleGrowth).toBe(0);
  });

  test("the plain socket under TLS does not call the peer's close local", async ({ scene }) => {
    const raw = deferred();
    const server = tls.createServer(serverTls, (socket) => socket.resume())
      .on("connection", (socket) => raw.resolve({ peer: watch(socket, { kernel: false }) }));
    const far = await scene.client(await serve(scene, server), { secure: true });
    await far.halfClose();
    const { peer } = await raw.promise;
    expect((await peer.closed).reason).toBe(runtime === "bun" ? "eof" : "gone");
  });
});
