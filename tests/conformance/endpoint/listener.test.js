// Closing a listener, and choosing whom it lets in.

import { existsSync, readFileSync } from "node:fs";
import { describe, expect } from "vitest";
import { connect } from "../../../mod.ts";
import { serverTls } from "../../support/certificates.js";
import {
  bun14,
  eventually,
  isEchoed,
  readAll,
  rejection,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { listening, LOOPBACK } from "../../support/pairs.js";
import { digest, KiB, pattern } from "../../../scripts/common/pattern.js";
import { start, withFewDescriptors } from "../../support/programs.js";
import { queue } from "../../support/servers.js";

const kinds = [
  { name: "TCP", where: () => ({}) },
  { name: "TLS", where: () => ({ tls: serverTls }), secure: true },
  { name: "Unix", where: (scene) => ({ path: scene.path() }), unix: true },
];

describe.concurrent.for(kinds)("$name", ({ where, secure, unix }) => {
  async function open(scene, options) {
    const { push, next } = queue();
    const listener = await listening(scene, { ...where(scene), ...options }, push);
    const client = () => scene.client(listener.address, { secure });
    return {
      listener,
      next,
      client,
      pair: async () => ({ far: await client(), near: await next() }),
    };
  }

  test("close() frees the address at once, and lets connections finish", async ({ scene }) => {
    const { listener, pair } = await open(scene);
    const { near, far } = await pair();
    const closing = listener.close({ timeout: Infinity });
    expect(listener.closing.aborted).toBe(true);
    expect((await rejection(connect(listener.address))).code).toBe(
      unix ? "ENOENT" : "ECONNREFUSED",
    );
    const successor = await listening(scene, listener.address, () => {});
    await near.write("still open");
    expect(await far.receive(10)).toBe("still open");
    far.ended().then(() => far.halfClose());
    await near.close();
    expect(await Promise.all([closing, listener.close()])).toEqual([{ forced: 0 }, { forced: 0 }]);
    // The file is the successor's by now.
    if (unix) expect(existsSync(listener.address.path)).toBe(true);
    await successor[Symbol.asyncDispose]();
    if (unix) expect(existsSync(listener.address.path)).toBe(false);
  });

  test("close() aborts the rest at its deadline, which a second call can shorten", async ({ scene }) => {
    const { listener, pair } = await open(scene);
    const pairs = [await pair(), await pair()];
    expect(listener.connections).toBe(2);
    const closing = listener.close({ timeout: Infinity });
    listener.close({ timeout: 50 });
    expect([await closing, listener.connections]).toEqual([{ forced: 2 }, 0]);
    for (const { near, far } of pairs) {
      expect(near.closeInfo.reason).toBe("local");
      await far.ended();
    }
  });

  test("options.signal closes it, and a bad timeout does not", async ({ scene }) => {
    const controller = new AbortController();
    const { listener } = await open(scene, { signal: controller.signal });
    expect(await rejection(listener.close({ timeout: -1 }))).toBeInstanceOf(RangeError);
    expect(listener.closing.aborted).toBe(false);
    controller.abort();
    expect(listener.closing.aborted).toBe(true);
  });

  test("deferAccept drops the mute and the departed unseen", async ({ scene }) => {
    const { listener, next, client } = await open(scene, { deferAccept: 1500 });
    const [mute, checker] = await Promise.all([client(), client()]);
    await checker.halfClose();
    expect((await checker.ended()).ending).toBe("fin");
    if (!unix) await (await client()).reset();
    await mute.ended();
    expect(listener.connections).toBe(0);

    const hasty = await client();
    hasty.send(KiB);
    await hasty.halfClose();
    expect(await readAll(await next())).toEqual({ received: digest(pattern(KiB)), ending: "end" });
  });

  test("close() does not wait for peers that are deferred", async ({ scene }) => {
    const { listener, client } = await open(scene, { deferAccept: Infinity });
    const far = await client();
    await sleep(50);
    expect(await listener.close({ timeout: Infinity })).toEqual({ forced: 0 });
    await far.ended();
  });

  test("maxConnections resets peers beyond the limit, until there is room", async ({ scene }) => {
    scene.needsKernel();
    const { listener, pair } = await open(scene, { maxConnections: 2 });
    const [first] = [await pair(), await pair()];
    expect((await (await scene.client(listener.address)).ended()).ending).toMatch(
      unix ? /fin|reset/ : "reset",
    );
    expect(listener.connections).toBe(2);
    first.near.abort();
    const { near, far } = await pair();
    await near.write("in");
    expect(await far.receive(2)).toBe("in");
  });
});

test("running out of descriptors neither kills the listener nor spins it", async ({ scene }) => {
  scene.needs(process.platform === "linux", "it reads /proc");
  const server = start(scene, "tests/programs/echo.js", [], {
    command: withFewDescriptors,
    env: { PORT: "0" },
  });
  const address = { ...LOOPBACK, port: Number((await server.printed(/port (\d+)/))[1]) };
  // Deno opens descriptors of its own soon after it starts, and panics if it cannot.
  if (runtime === "deno") await sleep(2000);
  const [first, second] = [await scene.client(address), await scene.client(address)];
  expect(await isEchoed(second)).toBe(true);
  const crowd = await Promise.all(Array.from({ length: 150 }, () => scene.client(address)));
  expect(await isEchoed(first)).toBe(true);

  // A process that spins is always ready to run. One that waits is asleep at nearly every look.
  const states = [];
  for (let i = 0; i < 50; i++) {
    await sleep(20);
    states.push(readFileSync(`/proc/${server.child.pid}/stat`, "utf8").split(") ")[1][0]);
  }
  // Bun 1.4 spins in its own accept loop.
  expect(states.filter((state) => state === "S").length > 10).toBe(!bun14);

  await Promise.all(crowd.map((far) => far.close()));
  await eventually(async () => await isEchoed(await scene.client(address)));
});
