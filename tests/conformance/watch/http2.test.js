// HTTP/2: a stream's fate is its own, and a connection's is every stream's.

import http2 from "node:http2";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { kernelModes, runtime, sleep, test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { MiB } from "../../../scripts/common/pattern.js";
import { serverTls } from "../../support/certificates.js";
import { fetchHandler, nodeHandler, queue, serveFetch, SSE } from "../../support/servers.js";
import { PEER_TIMEOUT, reportedInTime } from "../../support/silence.js";

const kinds = [
  {
    name: "node:http2",
    node: true,
    start: (scene, ...rest) => serve(scene, http2.createServer(nodeHandler(...rest))),
  },
  {
    name: "node:http2 over TLS",
    node: true,
    secure: true,
    start: (scene, ...rest) =>
      serve(scene, http2.createSecureServer(serverTls, nodeHandler(...rest))),
  },
  runtime !== "node" && {
    name: "the runtime's own server",
    start: (scene, ...rest) => serveFetch(scene, fetchHandler(...rest), { http2: true }),
  },
].filter(Boolean);

async function session(kind, scene, options) {
  const requests = queue();
  const far = scene.peer();
  const address = await kind.start(scene, requests, options);
  far.ports = [await far.connectHttp2(address, { secure: kind.secure }), address.port];
  const request = async (settings = {}) => ({
    id: await far.request(settings),
    ...await requests.next(),
  });
  return { far, request };
}

const cases = kinds.flatMap((kind) => kernelModes.map((kernel) => ({ ...kind, kernel })));

describe.concurrent.for(cases)("$name, kernel: $kernel", (kind) => {
  const open = (scene, options) => session(kind, scene, { kernel: kind.kernel, ...options });
  const told = (reason) => kind.node ? [reason] : [reason, "gone"];

  const stages = {
    "before its answer": () => {},
    "in a stream": (seen) => seen.stream(SSE).write("data: 1\n\n"),
    "while its answer is flushing": (seen) => seen.respond(new Uint8Array(8 * MiB)),
  };
  test.for(Object.keys(stages))(
    "a stream cancelled %s is reported alone",
    async (stage, { scene }) => {
      const { far, request } = await open(scene);
      const [leaver, stayer] = [await request({ stalled: true }), await request()];
      stages[stage](leaver);
      await sleep(200);
      await far.cancel(leaver.id);
      // Deno does not say when a body in memory has gone, and the socket is not this stream's alone.
      const unseen = runtime === "deno" && !kind.node && stage.includes("flushing");
      expect((await leaver.peer.closed).reason).toBeOneOf(unseen ? ["complete"] : told("reset"));
      await sleep(100);
      stayer.respond("whole");
      expect(await far.answer(stayer.id)).toBe("whole");
      expect((await stayer.peer.closed).reason).toBe("complete");
    },
  );

  test.for([["close", "eof"], ["reset", "reset"]])(
    "a connection lost by %s is reported to every stream",
    async ([verb, reason], { scene }) => {
      const { far, request } = await open(scene);
      const streams = [await request(), await request(), await request()];
      streams[0].stream(SSE).write("data: 1\n\n");
      await sleep(200);
      await far[verb]();
      for (const { peer } of streams) expect((await peer.closed).reason).toBeOneOf(told(reason));
    },
  );

  test.for([["GET", 200], ["HEAD", 200], ["GET", 204]])(
    "%s with %i is complete, also when the client leaves at once",
    async ([method, status], { scene }) => {
      const { far, request } = await open(scene);
      const { id, peer, respond } = await request({ method });
      await sleep(100);
      expect(peer.closeInfo).toBe(undefined);
      respond(status === 200 ? "whole" : undefined, { status });
      await far.answer(id);
      await far.close();
      expect((await peer.closed).reason).toBe("complete");
    },
  );

  test("an event stream is probed", async ({ scene }) => {
    const { far, request } = await open(scene, { writeProbe: { interval: 10 } });
    const { id, stream } = await request();
    const body = stream(SSE);
    await sleep(300);
    body.end();
    expect(await far.answer(id)).toMatch(/^(:\n)+$/);
  });

  if (!kind.node) return;

  const cuts = {
    "res.destroy()": (res) => res.destroy(),
    "stream.close()": (res) => res.stream.close(http2.constants.NGHTTP2_CANCEL),
    "session.destroy()": (res) => res.stream.session.destroy(),
  };
  test.for(Object.keys(cuts))("the server's own %s is local", async (how, { scene }) => {
    const { peer, res } = await (await open(scene)).request();
    cuts[how](res);
    expect((await peer.closed).reason).toBe("local");
  });

  test("a stream that was cancelled before the watch is reported", async ({ scene }) => {
    const { far, request } = await open(scene);
    const { id, peer, res } = await request();
    await far.cancel(id);
    await peer.closed;
    await sleep(50);
    expect(watch(res).closeInfo.reason).toBe("gone");
  });
});

test.concurrent.for(kinds)(
  "$name: silent loss is reported to every stream",
  async (kind, { scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { far, request } = await session(kind, scene, { peerTimeout: PEER_TIMEOUT });
    const streams = [await request(), await request()];
    await far.vanish();
    // The first verdict makes Bun.serve drop the connection, which the others may hear of first.
    await reportedInTime({ closed: Promise.race(streams.map(({ peer }) => peer.closed)) });
    for (const { peer } of streams) expect((await peer.closed).reason).toMatch(/timeout|gone/);
  },
);

test.concurrent.for(kinds)(
  "$name: one stream's budget does not end its sibling",
  async (kind, { scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { far, request } = await session(kind, scene);
    const [hasty, patient] = [await request(), await request()];
    const peer = watch(hasty.res ?? hasty.request, { peerTimeout: 2000 });
    hasty.stream(SSE).write("data: 1\n\n");
    await sleep(100);
    const lift = await far.vanish();
    expect((await peer.closed).reason).toBe("timeout");
    await lift();
    patient.respond("whole");
    expect(await far.answer(patient.id)).toBe("whole");
  },
);
