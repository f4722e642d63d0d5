// Every way in which a client can leave a request, on every server.

import { describe, expect } from "vitest";
import { HangupError } from "../../../mod.ts";
import { bun14, deferred, kernelModes, QUIET, sleep, test } from "../../support/harness.js";
import { KiB, MiB } from "../../../scripts/common/pattern.js";
import { GET, head, post, servers, SSE } from "../../support/servers.js";
import { PEER_TIMEOUT, reportedInTime } from "../../support/silence.js";

const ways = [{ verb: "halfClose", reason: "eof" }, { verb: "reset", reason: "reset" }];
const cases = servers.flatMap((server) =>
  kernelModes.flatMap((kernel) => ways.map((way) => ({ ...server, ...way, kernel })))
);

/** What each server cannot see without the kernel detector. */
function missed({ name, verb, kernel }, situation) {
  const withBody = ["read body", "half-read body", "1 KiB unread", "1024 KiB unread"];
  const gaps = {
    "node:http halfClose": ["1024 KiB unread"],
    "node:https halfClose": ["1024 KiB unread"],
    "Deno.serve halfClose": withBody,
    "Deno.serve reset": [...withBody, "full window"],
    "Bun.serve halfClose": ["flushing"],
  };
  if (bun14) {
    for (const host of ["http", "https"]) {
      gaps[`node:${host} halfClose`].push("flushing");
    }
  }
  return !kernel && (gaps[`${name} ${verb}`] ?? []).includes(situation);
}

describe.concurrent.for(cases)("$name, kernel: $kernel, $verb", (kind) => {
  const { kernel, verb, reason } = kind;
  const open = (scene, options) => kind.open(scene, { kernel, ...options });

  async function isReported(peer, situation) {
    if (missed(kind, situation)) {
      return expect(await Promise.race([peer.closed, sleep(QUIET)])).toBe(undefined);
    }
    const { signal } = peer;
    // The runtimes' own servers do not say how a client left, nor does a closed TLS socket.
    const known = kind.node && !(kind.secure && situation === "late");
    // Bun 1.4 can drop the error of a reset, and then shows only an end or its own destroy().
    const misnamed = bun14 && kind.node && verb === "reset" &&
      { "mid-write": "eof", "pipelined": "local" }[situation];
    expect((await peer.closed).reason).toBeOneOf(known ? [reason, misnamed] : [reason, "gone"]);
    expect(signal.reason).toBeInstanceOf(HangupError);
  }

  test.for([0, 100])("while the handler works, after %i ms", async (delay, { scene }) => {
    const { far, peer } = await (await open(scene)).request();
    await sleep(delay);
    await far[verb]();
    await isReported(peer);
  });

  test.for([0, 100])("during a stream, after %i ms", async (delay, { scene }) => {
    const { far, peer, stream } = await (await open(scene)).request();
    const body = stream(SSE);
    body.write("data: 1\n\n");
    await far.receive("data: 1");
    await sleep(delay);
    await far[verb]();
    await isReported(peer);
    await body.cancelled;
  });

  test("after the body was read", async ({ scene }) => {
    const { far, peer, read } = await (await open(scene)).request(post(KiB));
    await Promise.all([far.send(KiB), read()]);
    await far[verb]();
    await isReported(peer, "read body");
  });

  test("during a stream that answers a POST", async ({ scene }) => {
    const { far, peer, read, stream } = await (await open(scene)).request(post(KiB));
    await Promise.all([far.send(KiB), read()]);
    const body = stream(SSE);
    body.write("data: 1\n\n");
    await far.receive("data: 1");
    await far[verb]();
    await isReported(peer, "stream after POST");
    if (peer.closeInfo) await body.cancelled;
  });

  test("in the middle of a body that is being read", async ({ scene }) => {
    const { far, peer, read } = await (await open(scene)).request(post(MiB));
    read().catch(() => {});
    await far.send(KiB);
    await sleep(100);
    await far[verb]();
    await isReported(peer, "half-read body");
  });

  test.for([KiB, MiB])("behind %i unread bytes", async (size, { scene }) => {
    const { far, peer } = await (await open(scene)).request(post(size));
    await Promise.race([far.send(size), sleep(QUIET)]);
    await Promise.race([far[verb](), sleep(QUIET)]);
    await isReported(peer, `${size / KiB} KiB unread`);
  });

  if (verb === "reset") {
    test("in mid-write, where the write takes the error and leaves an end", async ({ scene }) => {
      const server = await open(scene);
      for (let i = 0; i < 10; i++) {
        const { far, peer, stream } = await server.request();
        const body = stream();
        const leaving = far.leaveAfter("xx", "reset");
        let cancelled = false;
        body.cancelled?.then(() => cancelled = true);
        for (let n = 0; n < 5000 && !peer.closeInfo && !cancelled; n++) {
          body.write("x".repeat(KiB));
          if (n % 50 === 0) await sleep(0);
        }
        await leaving;
        await isReported(peer, "mid-write");
      }
    });

    test("behind a full window", async ({ scene }) => {
      const { far, peer } = await (await open(scene)).request(post(100 * MiB));
      await far.flood(1024);
      await far.reset();
      await isReported(peer, "full window");
    });
  }

  test("with pipelined requests", async ({ scene }) => {
    const server = await open(scene);
    const seen = [await server.request(head("GET", "/1") + head("GET", "/2"))];
    // Some servers hold the second back until the first has been answered.
    server.next().then((second) => seen.push(second));
    await sleep(100);
    await seen[0].far[verb]();
    for (const { peer } of seen) await isReported(peer, "pipelined");
  });

  test("while an ended response is still flushing", async ({ scene }) => {
    const { far, peer, respond } = await (await open(scene)).request();
    await far.stall();
    respond(new Uint8Array(32 * MiB));
    await sleep(200);
    // Deno does not say when a body in memory has gone, so only the socket can.
    if (kind.name === "Deno.serve" && !kernel) {
      return expect(peer.closeInfo.reason).toBe("complete");
    }
    expect(peer.closeInfo).toBe(undefined);
    await far[verb]();
    await isReported(peer, "flushing");
  });

  test("before the watch was attached", async ({ scene }) => {
    const attach = deferred();
    const server = await open(scene, { attach: attach.promise });
    const far = await server.client();
    await far.send(GET);
    await sleep(300);
    await far[verb]();
    await sleep(200);
    attach.resolve();
    await isReported((await server.next()).peer, "late");
  });

  test("and nobody else's request is reported", async ({ scene }) => {
    const server = await open(scene);
    const [stayer, leaver] = [await server.request(), await server.request()];
    await sleep(100);
    await leaver.far[verb]();
    await isReported(leaver.peer);
    await sleep(50);
    stayer.respond("fine");
    expect((await stayer.peer.closed).reason).toBe("complete");
  });
});

describe.concurrent("silent loss", () => {
  const moments = ["while the handler works", "during a stream"];
  const each = servers.flatMap((server) => moments.map((moment) => ({ ...server, moment })));

  test.for(each)("$name, $moment", async (kind, { scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const server = await kind.open(scene, { peerTimeout: PEER_TIMEOUT });
    const { far, peer, stream } = await server.request();
    const body = kind.moment === "during a stream" ? stream(SSE) : undefined;
    await far.vanish();
    body?.write("data: 1\n\n");
    await reportedInTime(peer);
    await body?.cancelled;
  });
});
