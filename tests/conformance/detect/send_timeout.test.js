// sendTimeout ends the wait for a peer that takes no output, and spares one that takes it slowly.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import { Readable } from "node:stream";
import { describe, expect } from "vitest";
import { watch, watchHandler } from "../../../mod.ts";
import { KiB, MiB, pattern } from "../../../scripts/common/pattern.js";
import {
  bun14,
  deferred,
  deno28,
  kernelModes,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { nodeSocket, pairs, serve } from "../../support/pairs.js";
import { GET, queue, serveFetch, servers, SSE } from "../../support/servers.js";

const TIMED_OUT = { reason: "timeout", detectedBy: "timer" };
const BLOCK = pattern(64 * KiB);
const HUGE = new Uint8Array(32 * MiB);

/** Long enough that a pause of the far end's process does not pass for a stall. */
const sendTimeout = 5000;
const outlasts = (peer) => Promise.race([peer.closed, sleep(1.4 * sendTimeout)]);

/** Reads about 2 MB/s. Without the kernel, progress shows only when a third of its buffer is free. */
const SLOWLY = 30;

const withModes = (kinds) =>
  kinds.flatMap((it) => kernelModes.map((kernel) => ({ ...it, kernel })));

describe.concurrent.each(withModes(pairs))("$name, kernel: $kernel", ({ open, kernel }) => {
  test("a peer that stops reading is aborted, and one that is idle is not", async ({ scene }) => {
    const { near, far } = await open(scene, { kernel, sendTimeout: 300 });
    await near.write("hello");
    await far.receive(5);
    expect(await Promise.race([near.closed, sleep(900)])).toBe(undefined);
    await far.stall();
    const failure = await near.write(HUGE).catch((error) => error);
    expect([failure.info, await near.closed]).toEqual([TIMED_OUT, TIMED_OUT]);
  });
});

describe.concurrent.each(kernelModes)("kernel: %s", (kernel) => {
  test("a Connection spares a slow reader of one long write", async ({ scene }) => {
    const { near, far } = await pairs[0].open(scene, { kernel, sendTimeout });
    await far.resume(SLOWLY);
    near.write(HUGE);
    expect(await outlasts(near)).toBe(undefined);
  });

  test.for([false, true])(
    "a socket is spared while it moves, then failed. TLS: %s",
    async (secure, { scene }) => {
      const { socket, far } = await nodeSocket(scene, { secure });
      // Its owner has input that it will never read, as an echo server would.
      await far.send(200 * KiB);
      const peer = watch(socket, { kernel, sendTimeout, destroy: true });
      const failed = once(socket, "error");
      // It rests after each chunk, and those of TLS are a quarter of the size.
      await far.resume(secure ? SLOWLY / 4 : SLOWLY);
      socket.write(HUGE);
      expect(await outlasts(peer)).toBe(undefined);
      await far.stall();
      // A known limit: these show no progress within a write, so a long one is given the benefit.
      if ((runtime === "deno" || bun14) && !kernel) {
        return expect(await outlasts(peer)).toBe(undefined);
      }
      socket.write(HUGE);
      expect([await peer.closed, (await failed)[0].code]).toEqual([TIMED_OUT, "ETIMEDOUT"]);
    },
  );

  test("without destroy, a watched socket goes on", async ({ scene }) => {
    const { socket, far } = await nodeSocket(scene);
    await far.stall();
    Readable.from(Array(256).fill(BLOCK)).pipe(socket);
    expect(await watch(socket, { kernel, sendTimeout: 300 }).closed).toEqual(TIMED_OUT);
    await far.resume();
    expect([(await far.ended()).ending, (await far.state()).size]).toEqual(["fin", 16 * MiB]);
  });
});

describe.concurrent("with the kernel detector", () => {
  test("a trickle that the kernel takes, and the peer does not, is a stall", async ({ scene }) => {
    scene.needsKernel();
    const { near, far } = await pairs[0].open(scene, { sendTimeout: 500 });
    await far.stall();
    await near.write(pattern(MiB));
    for (let i = 0; i < 400 && !near.closeInfo; i++) await near.write("tick").then(() => sleep(50));
    expect(near.closeInfo).toEqual(TIMED_OUT);
  });

  test("a peer that vanishes at a zero window is bounded", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    await far.stall();
    socket.write(HUGE);
    await far.vanish();
    expect(await watch(socket, { sendTimeout: 1000 }).closed).toEqual(TIMED_OUT);
  });
});

/** Endless, and as fast as it is read. `/quiet` has nothing to send, and `/once` one long chunk. */
function nodeApp(push, options) {
  return (req, res) => {
    const freed = new Promise((resolve) => res.on("close", resolve));
    push({ peer: watch(res, options), freed });
    if (req.url === "/quiet") return res.write("hello");
    if (req.url === "/once") return res.end(HUGE);
    const fill = () => {
      for (let i = 0; i < 1000; i++) if (!res.write(BLOCK)) return;
    };
    res.on("drain", fill);
    fill();
  };
}

function fetchApp(push, options) {
  return watchHandler((request) => {
    const freed = deferred();
    const { pathname } = new URL(request.url);
    push({ peer: watch(request), freed: freed.promise });
    return new Response(
      new ReadableStream({
        start: (controller) => controller.enqueue(pathname === "/once" ? HUGE : BLOCK.slice(0, 5)),
        pull: (controller) => pathname === "/" ? controller.enqueue(BLOCK) : undefined,
        cancel: freed.resolve,
      }),
      { headers: SSE },
    );
  }, options);
}

const own = runtime !== "node";
const hosts = [
  { name: "node:http", start: (scene, ...app) => serve(scene, http.createServer(nodeApp(...app))) },
  {
    name: "node:http on a Unix socket",
    start: (scene, ...app) => serve(scene, http.createServer(nodeApp(...app)), scene.path()),
  },
  own && { name: "serve", start: (scene, ...app) => serveFetch(scene, fetchApp(...app)) },
].filter(Boolean);

describe.concurrent.each(withModes(hosts))("$name, kernel: $kernel", ({ start, kernel }) => {
  async function request(scene, path, prepare, options) {
    const { push, next } = queue();
    const far = await scene.client(await start(scene, push, { kernel, destroy: true, ...options }));
    await prepare(far);
    await far.send(GET.replace("/", path));
    return { far, ...await next() };
  }

  test("a client that stops reading is cut, and its handler freed", async ({ scene }) => {
    const { far, peer, freed } = await request(scene, "/", (it) => it.stall(), {
      sendTimeout: 300,
    });
    expect(await peer.closed).toEqual(TIMED_OUT);
    await freed;
    await far.resume();
    await far.ended();
    expect(await far.receive()).not.toMatch(/\r\n0\r\n\r\n$/);
  });

  test.for(["/", "/once", "/quiet"])("a slow reader of %s is spared", async (path, { scene }) => {
    const { peer } = await request(scene, path, (it) => it.resume(SLOWLY), { sendTimeout });
    expect((await outlasts(peer))?.reason ?? "complete").toBe("complete");
  });
});

test.concurrent.for(servers)(
  "$name: a response in memory that is not read",
  async (kind, { scene }) => {
    scene.needsKernel();
    const { far, peer, respond } = await (await kind.open(scene, { sendTimeout: 300 })).request();
    await far.stall();
    expect(await Promise.race([peer.closed, sleep(900)])).toBe(undefined);
    respond(HUGE);
    expect(await peer.closed).toEqual(TIMED_OUT);
  },
);

const multiplexers = [
  // Deno 2.8 takes every write whatever the window, so an endless stream would fill its memory.
  !deno28 && {
    name: "node:http2",
    start: (scene, ...app) => serve(scene, http2.createServer(nodeApp(...app))),
  },
  own && {
    name: "serve, HTTP/2",
    start: (scene, ...app) => serveFetch(scene, fetchApp(...app), { http2: true }),
  },
].filter(Boolean);

describe.concurrent.each(withModes(multiplexers))("$name, kernel: $kernel", ({ start, kernel }) => {
  test("a stream that flow control has stalled is ended, and its siblings are not", async ({ scene }) => {
    const { push, next } = queue();
    const far = scene.peer();
    await far.connectHttp2(await start(scene, push, { kernel, sendTimeout, destroy: true }), {});
    const streams = [];
    for (const path of ["/", "/", "/quiet", "/once"]) {
      streams.push({ id: await far.request({ path, stalled: true }), ...await next() });
    }
    const [stalled, ...spared] = streams;
    for (const { id } of spared) far.readStream(id, 40);
    expect(await stalled.peer.closed).toEqual(TIMED_OUT);
    await stalled.freed;
    expect(await Promise.all(spared.map(({ peer }) => outlasts(peer)))).toEqual(Array(3).fill());
    expect((await far.readStream(stalled.id)).failed).toBe(true);
  });
});
