// Bun.serve cuts every quiet connection. Hangup spares a quiet stream to a live client, and no other.

import { describe, expect } from "vitest";
import { watchHandler } from "../../../mod.ts";
import { socketsOnPort } from "../../../scripts/common/descriptors.js";
import { bun14, eventually, sleep, test } from "../../support/harness.js";
import { MiB } from "../../../scripts/common/pattern.js";
import { GET, post, serveFetch, servers, SSE } from "../../support/servers.js";

// Bun counts its idle limit in ticks of four seconds, so one of 5 s falls after 4 to 8.
const CUT = 9000;

const open = (scene, options) =>
  servers.at(-1).open(scene, { ...options, server: { idleTimeout: 5 } });

describe.concurrent("Bun's idle cut", () => {
  const arrivals = {
    "no body": [GET, () => {}],
    "a body read whole": [`${post(2)}{}`, (seen) => seen.request.json()],
    "a body read late": [`${post(2)}{}`, (seen) => sleep(200).then(() => seen.request.json())],
    "a body read as a stream": [`${post(2)}{}`, (seen) => seen.read()],
    "a body left unread": [`${post(2)}{}`, () => {}],
  };
  test.for(Object.keys(arrivals))("is put off after %s", async (name, { scene }) => {
    scene.needsKernel();
    const [text, read] = arrivals[name];
    const seen = await (await open(scene)).request(text);
    await read(seen);
    seen.stream(SSE).write("data: 1\n\n");
    expect(await Promise.race([seen.peer.closed, sleep(CUT)])).toBe(undefined);
    expect((await seen.far.state()).ending).toBe(undefined);
  });

  test("is put off on a Unix socket too", async ({ scene }) => {
    const [path, none] = [scene.path(), { hostname: undefined, port: undefined }];
    const server = await servers.at(-1).open(scene, {
      server: { unix: path, ...none, idleTimeout: 5 },
    });
    await (await scene.client({ path })).send(GET);
    const ending = await Promise.race([(await server.next()).peer.closed, sleep(CUT)]);
    // A known gap: in Bun 1.4, `server.timeout` does not put the cut off there.
    expect(ending?.reason).toBe(bun14 ? "gone" : undefined);
  });

  test.for([
    ["for a body that never arrives", post(2), {}],
    ["without the kernel detector", GET, { kernel: false }],
    ["without peerTimeout", GET, { peerTimeout: Infinity }],
  ])("stays %s", async ([, text, options], { scene }) => {
    const { far, peer, stream } = await (await open(scene, options)).request(text);
    stream(SSE).write("data: 1\n\n");
    await far.ended();
    expect((await peer.closed).reason).toBe("gone");
  });

  test.for([
    ["goes quiet", ""],
    ["sends half of a head", "GET / HTTP/1.1\r\nHo"],
    ["sends half of a body", `${post(9)}abc`],
  ])("stays for a client that %s after a request of 100 ms", async ([, next], { scene }) => {
    // The other cases start with heavy work, which would stretch this request to the cut.
    await sleep(4000);
    const handler = watchHandler(() => sleep(100, new Response("whole")));
    const far = await scene.client(serveFetch(scene, handler, { idleTimeout: 5 }));
    await far.send(GET);
    await far.receive("whole");
    await far.send(next);
    expect((await far.ended()).ending).toMatch(/fin|reset/);
  });

  test("stays for a client that stops reading", async ({ scene }) => {
    scene.needsKernel();
    const server = await open(scene);
    const { far, peer, respond } = await server.request();
    await far.stall();
    respond(new Uint8Array(16 * MiB));
    expect((await peer.closed).reason).toBe("gone");
    await eventually(() => !socketsOnPort(server.address.port).some(({ owned }) => owned));
  });

  test("is the handler's own, if that has set one", async ({ scene }) => {
    const handler = watchHandler((request, server) => {
      server.timeout(request, 1);
      return new Response(new ReadableStream({ start: (stream) => stream.enqueue("a") }));
    });
    const far = await scene.client(serveFetch(scene, handler, { idleTimeout: 255 }));
    await far.send(GET);
    expect((await far.ended()).ending).toMatch(/fin|reset/);
  });

  test("is put off to Bun's longest limit, and never turned off", async ({ scene }) => {
    scene.needsKernel();
    const limits = [];
    const handler = watchHandler(() =>
      eventually(() => limits.length > 0).then(() => new Response("whole"))
    );
    const far = await scene.client(serveFetch(scene, (request, server) => {
      server.timeout = (_request, seconds) => limits.push(seconds);
      return handler(request, server);
    }));
    await far.send(GET);
    await far.receive("whole");
    expect(limits).toEqual([255]);
  });
});
