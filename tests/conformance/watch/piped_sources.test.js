// destroySources frees what a library has piped into a response that will not get out.

import { once } from "node:events";
import { createReadStream } from "node:fs";
import http from "node:http";
import http2 from "node:http2";
import { PassThrough } from "node:stream";
import { text } from "node:stream/consumers";
import { createGzip } from "node:zlib";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { KiB } from "../../../scripts/common/pattern.js";
import { deno } from "../../../scripts/common/toolchain.js";
import { block, eventually, QUIET, sleep, test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { GET, post, queue } from "../../support/servers.js";

const ON = { destroySources: true };
/** Far larger than the buffers of a socket. */
const file = () => createReadStream(deno);
const quiet = () => new PassThrough();

async function opened(scene, { h2, request = GET, upload }) {
  const { push, next } = queue();
  const address = await serve(scene, (h2 ? http2 : http).createServer((_req, res) => push(res)));
  const far = h2 ? scene.peer() : await scene.client(address);
  if (h2) {
    await far.connectHttp2(address, {});
    const id = await far.request({ stalled: true });
    return { res: await next(), far, leave: () => far.cancel(id) };
  }
  await far.stall();
  await far.send(request);
  if (upload) await far.send(upload);
  return { res: await next(), far, leave: () => far.close() };
}

const kinds = [
  { name: "node:http" },
  { name: "node:http2", h2: true },
  { name: "behind an unread upload", request: post(1024 * KiB), upload: 400 * KiB },
];

describe.concurrent.each(kinds)("$name", (kind) => {
  test.for(["before the watch", "after the watch", "after the departure"])(
    "a file, a chain or a quiet stream that is piped %s",
    async (when, { scene }) => {
      if (kind.upload) scene.needsKernel();
      for (const chain of [[file()], [file(), createGzip({ level: 0 }), quiet()], [quiet()]]) {
        const { res, leave } = await opened(scene, kind);
        const pipe = () => [...chain, res].reduce((from, to) => from.pipe(to));
        if (when === "before the watch") pipe();
        const peer = watch(res, ON);
        if (when === "after the watch") pipe();
        await sleep(50);
        await leave();
        await peer.closed;
        if (when === "after the departure") await sleep(50).then(pipe);
        await eventually(() => chain.every(({ destroyed }) => destroyed));
        expect(peer.signal.aborted).toBe(true);
      }
    },
  );

  test("a file that is piped into a chain only after the departure", async ({ scene }) => {
    if (kind.upload) scene.needsKernel();
    const { res, leave } = await opened(scene, kind);
    const gzip = createGzip();
    watch(res, ON);
    gzip.pipe(res);
    await leave();
    await eventually(() => gzip.destroyed);
    const late = file();
    late.pipe(gzip);
    await eventually(() => late.destroyed);
  });

  test("a source whose clients all leave at once", async ({ scene }) => {
    if (kind.upload) scene.needsKernel();
    const clients = [await opened(scene, kind), await opened(scene, kind)];
    const source = quiet();
    for (const { res } of clients) (watch(res, ON), source.pipe(res));
    const left = clients.map(({ leave }) => leave());
    await sleep(0);
    block(100);
    await Promise.all(left);
    await eventually(() => source.destroyed);
  });
});

describe.concurrent("what is left alone", () => {
  test("a source that feeds something else too, at any link of a chain", async ({ scene }) => {
    const { res, leave } = await opened(scene, {});
    const peer = watch(res, ON);
    const [shared, own, direct, cache, log] = Array.from({ length: 5 }, quiet);
    shared.pipe(own).pipe(res);
    shared.pipe(cache);
    direct.pipe(res);
    direct.pipe(log);
    await leave();
    await peer.closed;
    await eventually(() => own.destroyed);
    await sleep(50);
    for (const source of [shared, direct]) source.end("whole");
    expect(await Promise.all([cache, log].map((it) => text(it)))).toEqual(["whole", "whole"]);
  });

  test.for([
    "it was unpiped",
    "the watch was stopped",
    "the option is off",
    "the response got out",
  ])(
    "any source, if %s",
    async (why, { scene }) => {
      const { res, leave } = await opened(scene, {});
      const peer = watch(res, { destroySources: why !== "the option is off" });
      const source = quiet();
      source.pipe(res);
      if (why === "it was unpiped") source.unpipe(res);
      if (why === "the watch was stopped") peer.stop();
      if (why === "the response got out") await once(res.end(), "finish");
      await leave();
      await sleep(QUIET);
      expect(source.destroyed).toBe(false);
    },
  );
});

test("a client that has stalled sees a cut, and not an end", async ({ scene }) => {
  const { res, far } = await opened(scene, { request: "GET / HTTP/1.0\r\n\r\n" });
  watch(res, { ...ON, sendTimeout: 300 });
  const source = file();
  source.pipe(res);
  await once(source, "close");
  await far.resume();
  expect((await far.ended()).ending).toBe("reset");
});

test("a source that has not ended is freed when its client leaves with the whole body", async ({ scene }) => {
  const { res, far } = await opened(scene, {});
  const [peer, source] = [watch(res, ON), quiet()];
  source.pipe(res.setHeader("content-length", 5));
  source.write("whole");
  await far.resume();
  await far.leaveAfter("whole");
  await eventually(() => source.destroyed);
  expect(peer.closeInfo.reason).toBe("complete");
});
