// What must never be taken for a departure, and what watching must leave as it was.

import { writeFileSync } from "node:fs";
import Fastify from "fastify";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { block, kernelModes, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";
import { curl } from "../../support/programs.js";
import { GET, head, post, servers, SSE } from "../../support/servers.js";

const cases = servers.flatMap((server) => kernelModes.map((kernel) => ({ ...server, kernel })));

describe.concurrent.for(cases)("$name, kernel: $kernel", (kind) => {
  const open = (scene, options) => kind.open(scene, { kernel: kind.kernel, ...options });

  /** The client leaves the moment that it has its answer. */
  async function isComplete({ far, peer }, answer) {
    const { signal } = peer;
    await far.leaveAfter(answer);
    expect((await peer.closed).reason).toBe("complete");
    await sleep(50);
    expect(signal.aborted).toBe(false);
  }

  const successes = {
    "a success": [GET, (seen) => seen.respond("whole"), "whole"],
    "a HEAD": [head("HEAD"), (seen) => seen.respond("whole"), "\r\n\r\n"],
    "a HEAD with a stream": [head("HEAD"), (seen) => seen.stream(SSE), "\r\n\r\n"],
    "a 204": [GET, (seen) => seen.respond(null, { status: 204 }), "\r\n\r\n"],
    "a large body": [GET, (seen) => seen.respond("é".repeat(2 * MiB) + "whole"), "whole"],
    "a last request": [
      GET.replace("\r\n", "\r\nConnection: close\r\n"),
      (seen) => seen.respond("whole"),
      "whole",
    ],
    "a stream": [GET, (seen) => {
      const body = seen.stream(SSE);
      body.write("data: 1\n\n");
      setTimeout(body.end, 20);
    }, "\r\n0\r\n\r\n"],
  };
  const timed = Object.keys(successes).flatMap((name) => [[name, 0], [name, 100]]);
  test.for(timed)("%s, after %i ms, is complete", async ([name, delay], { scene }) => {
    const [request, answer, end] = successes[name];
    const seen = await (await open(scene)).request(request);
    if (delay > 0) await sleep(delay);
    const checked = isComplete(seen, end);
    answer(seen);
    await checked;
  });

  if (kind.name !== "Bun.serve") {
    test("a body of the promised length is complete, even if never ended", async ({ scene }) => {
      const seen = await (await open(scene)).request();
      seen.stream({ "content-length": "5" }).write("whole");
      await isComplete(seen, "whole");
    });
  }

  test("a body that is read late arrives whole, and the client may wait", async ({ scene }) => {
    const seen = await (await open(scene)).request(post(3 * MiB));
    seen.far.send(3 * MiB);
    await sleep(300);
    expect(await seen.read()).toBe(digest(pattern(3 * MiB)));
    await sleep(QUIET);
    seen.respond("whole");
    await isComplete(seen, "whole");
  });

  test("so does a small one", async ({ scene }) => {
    const seen = await (await open(scene)).request(post(200 * KiB));
    seen.far.send(200 * KiB);
    await sleep(300);
    expect(await seen.read()).toBe(digest(pattern(200 * KiB)));
  });

  test("requests share a connection, and only the one that is left is reported", async ({ scene }) => {
    const server = await open(scene);
    const far = await server.client();
    const counts = new Set();
    for (let i = 0; i < 15; i++) {
      await far.send(GET);
      const { peer, respond, req } = await server.next();
      if (i % 5 === 0) await sleep(60);
      counts.add(["end", "error"].map((name) => req?.socket.listenerCount(name)).join());
      respond(`answer ${i}.`);
      await far.receive(`answer ${i}.`);
      expect((await peer.closed).reason).toBe("complete");
    }
    expect(counts.size).toBe(1);
    await far.send(GET);
    const { peer } = await server.next();
    await far.close();
    expect((await peer.closed).reason).toMatch(/eof|gone/);
  });

  test("an early 413 reaches a client that is still uploading", async ({ scene }) => {
    const { far, peer, respond } = await (await open(scene)).request(post(100 * MiB));
    await far.send(10 * KiB);
    await sleep(100);
    respond("too large", { status: 413 });
    expect(await far.receive("too large")).toMatch(/^HTTP\/1.1 413[^]*too large/);
    expect((await peer.closed).reason).toBe("complete");
  });

  test.for([0, 100])(
    "a stream that fails after %i ms is not the client's doing",
    async (delay, { scene }) => {
      const { far, peer, stream } = await (await open(scene)).request();
      const body = stream(SSE);
      body.write("data: 1\n\n");
      if (delay > 0) await Promise.all([far.receive("data: 1"), sleep(delay)]);
      body.fail(Object.assign(new Error("The upstream failed"), { code: "ECONNRESET" }));
      expect((await peer.closed).reason).toBe(kind.node ? "local" : "error");
      expect(peer.signal.aborted).toBe(true);
    },
  );

  test("an early 413 reaches curl in the middle of its upload", async ({ scene }) => {
    const server = await open(scene);
    const file = scene.path("upload");
    writeFileSync(file, new Uint8Array(20 * MiB));
    const url = kind.secure ? server.url.replace("http", "https") : server.url;
    const client = curl(scene, ["--insecure", "-H", "Expect:", "--data-binary", `@${file}`, url]);
    const { respond } = await server.next();
    await sleep(100);
    respond("too large", { status: 413 });
    expect((await client.finished).stdout).toBe("too large");
  });

  test("a client that closes on its answer while the server is busy is complete", async ({ scene }) => {
    const { far, peer, respond } = await (await open(scene)).request();
    await sleep(100);
    far.leaveAfter("whole");
    await sleep(20);
    respond("whole");
    setImmediate(block, 30);
    expect((await peer.closed).reason).toBe("complete");
  });

  test("a quiet stream to a live client is not reported", async ({ scene }) => {
    const seen = await (await open(scene, { peerTimeout: 2000 })).request();
    const body = seen.stream(SSE);
    body.write("data: 1\n\n");
    await sleep(5000);
    body.end();
    await isComplete(seen, "\r\n0\r\n\r\n");
  });

  if (!kind.node) return;

  const cuts = {
    "res.destroy()": ({ res }) => res.destroy(),
    "socket.destroy()": ({ req }) => req.socket.destroy(),
    "socket.end()": ({ req, far }) => (req.socket.end(), far.ended().then(() => far.close())),
    "timeout": ({ req }) => req.socket.setTimeout(50),
  };
  test.for(Object.keys(cuts))("the server's own %s is local", async (how, { scene }) => {
    const seen = await (await open(scene)).request();
    await sleep(100);
    cuts[how](seen);
    expect((await seen.peer.closed).reason).toBe("local");
  });

  test("a response that has finished is complete when watched", async ({ scene }) => {
    const seen = await (await open(scene)).request();
    seen.respond("whole");
    await isComplete(seen, "whole");
    expect(watch(seen.res).closeInfo.reason).toBe("complete");
  });

  test("idleTimeout counts only while the request is arriving", async ({ scene }) => {
    const server = await open(scene, { idleTimeout: 300 });
    const [waiting, stalled] = [await server.request(), await server.request(post(KiB))];
    stalled.read().catch(() => {});
    expect(await stalled.peer.closed).toEqual({ reason: "timeout", detectedBy: "timer" });
    await sleep(300);
    expect(waiting.peer.closeInfo).toBe(undefined);
  });
});

if (runtime === "node") {
  test("a response with no real socket, as from a test tool, is complete", async () => {
    const app = Fastify();
    let peer;
    app.get("/", async (_request, reply) => {
      peer = watch(reply.raw);
      return await sleep(100, "whole");
    });
    expect((await app.inject("/")).body).toBe("whole");
    expect((await peer.closed).reason).toBe("complete");
  });
}
