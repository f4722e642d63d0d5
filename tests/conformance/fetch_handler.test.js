// watchHandler() leaves a handler as it was, and watch() follows a Request from anywhere.

import { describe, expect } from "vitest";
import { HangupError, watch, watchHandler } from "../../mod.ts";
import { countSockets } from "../support/descriptors.js";
import { block, deferred, eventually, runtime, sleep, test } from "../support/harness.js";
import { digest, KiB, MiB, pattern } from "../support/pattern.js";
import { GET, post, serveFetch, servers, SSE } from "../support/servers.js";

const URL = "http://localhost/";

describe("on any host", () => {
  test("watch(request) follows the request's own signal", async () => {
    const controller = new AbortController();
    const peer = watch(new Request(URL, { signal: controller.signal }));
    expect([await peer.probe(), peer.tcpInfo()]).toEqual(["unknown", undefined]);
    controller.abort("left");
    expect(await peer.closed).toEqual({ reason: "gone", detectedBy: "runtime", cause: "left" });
    expect(watch(new Request(URL, { signal: controller.signal })).closeInfo.reason).toBe("gone");
  });

  test("a handler keeps its receiver and arguments, and stays synchronous", () => {
    const [request, response, self] = [new Request(URL), new Response(null), {}];
    let seen;
    const handler = watchHandler(watchHandler(function (...args) {
      seen = [this, ...args];
      return response;
    }));
    expect(handler.call(self, request, "env", "context")).toBe(response);
    expect(seen.map((value, i) => value === [self, request, "env", "context"][i])).toEqual(
      Array(4).fill(true),
    );
    expect(request).toBeInstanceOf(Request);
    expect(watch(request).closeInfo.reason).toBe("complete");
  });

  test("a host's abort cancels the response's stream", async () => {
    const [controller, cancelled] = [new AbortController(), deferred()];
    const handler = watchHandler(() =>
      new Response(new ReadableStream({ cancel: cancelled.resolve }))
    );
    const response = handler(new Request(URL, { signal: controller.signal }));
    controller.abort();
    expect(await cancelled.promise).toBeInstanceOf(HangupError);
    expect(response.bodyUsed).toBe(true);
  });

  test("bad arguments are named", () => {
    expect(() => watchHandler()).toThrow(/"handler" must be a function/);
    expect(() => watchHandler(() => {}, { readAhead: -1 })).toThrow(RangeError);
  });
});

if (runtime !== "node") {
  describe.concurrent("on the runtime's own server", () => {
    const own = servers.at(-1);

    test("request.signal is the watch's, and options given later apply", async ({ scene }) => {
      const { far, peer, request, stream } = await (await own.open(scene)).request();
      expect(request.signal).toBe(peer.signal);
      expect(watch(request, { writeProbe: { interval: 10 } })).toBe(peer);
      stream(SSE);
      expect(await far.receive(":\n")).toContain(":\n");
    });

    test("a handler's error is the host's to report, and its hang-up is not", async ({ scene }) => {
      const errors = [];
      const server = await own.open(scene, { server: { errors } });
      const leaver = await server.request();
      await leaver.far.close();
      await leaver.peer.closed;
      leaver.throw(leaver.request.signal.reason);
      const failing = await server.request();
      const cause = new Error("A bug");
      failing.throw(cause);
      expect(await failing.far.receive("\r\n")).toMatch(/ 500 /);
      expect(failing.peer.closeInfo).toMatchObject({ reason: "error", cause });
      expect(errors).toEqual([cause]);
    });

    test("a stream that is returned after the client left is cancelled", async ({ scene }) => {
      const { far, peer, stream } = await (await own.open(scene)).request();
      await far.close();
      await peer.closed;
      expect(await stream(SSE).cancelled).toBeInstanceOf(HangupError);
    });

    const bodies = {
      text: () => "é".repeat(MiB),
      bytes: () => pattern(2 * MiB),
      blob: () => new Blob([pattern(2 * MiB)], { type: "a/b" }),
      small: () => "small",
    };
    test.for(Object.keys(bodies))(
      "a %s body is sent as it would be unwatched",
      async (name, { scene }) => {
        const headers = [["set-cookie", "a=1"], ["set-cookie", "b=2"]];
        const handler = () => new Response(bodies[name](), { status: 201, headers });
        const [plain, watched] = await Promise.all(
          [handler, watchHandler(handler)].map(async (h) => {
            const url = `http://127.0.0.1:${serveFetch(scene, h).port}/`;
            const response = await fetch(url, { headers: { "accept-encoding": "identity" } });
            // A blob gains the length that Deno would have left out.
            const skipped = name === "blob" ? /date|vary|length|transfer/ : /date|vary/;
            const fields = [...response.headers].filter(([field]) => !skipped.test(field));
            return [response.status, fields, digest(await response.bytes())];
          }),
        );
        expect(watched).toEqual(plain);
      },
    );

    test.for([0, 100])(
      "a WebSocket upgrade after %i ms works, and is complete",
      async (delay, { scene }) => {
        let peer;
        const handler = watchHandler(async (request, server) => {
          peer = watch(request);
          if (delay > 0) await sleep(delay);
          if (runtime === "bun") return void server.upgrade(request);
          const { socket, response } = Deno.upgradeWebSocket(request);
          socket.onmessage = ({ data }) => socket.send(data);
          return response;
        });
        const websocket = { message: (socket, data) => socket.send(data) };
        const client = new WebSocket(
          `ws://127.0.0.1:${serveFetch(scene, handler, { websocket }).port}`,
        );
        client.onopen = () => client.send("echo");
        expect((await new Promise((resolve) => client.onmessage = resolve)).data).toBe("echo");
        client.close();
        expect((await peer.closed).reason).toBe("complete");
      },
    );

    test("a Unix socket's requests are watched too", async ({ scene }) => {
      const path = scene.path();
      const where = runtime === "bun" ? { unix: path } : { path };
      const server = await own.open(scene, {
        server: { ...where, hostname: undefined, port: undefined },
      });
      const far = await scene.client({ path });
      await far.send(GET);
      const first = await server.next();
      first.respond("whole");
      expect((await first.peer.closed).reason).toBe("complete");
      await far.send(GET);
      const second = await server.next();
      const body = second.stream(SSE);
      body.write("data: 1\n\n");
      await far.receive("data: 1");
      await far.close();
      expect((await second.peer.closed).reason).toBe("gone");
    });

    if (runtime !== "bun") return;

    // Bun checks its idle limit every four seconds.
    const CUT = 9000;
    const arrivals = {
      "no body": [GET, () => {}],
      "a body read whole": [`${post(2)}{}`, (seen) => seen.request.json()],
      "a body read late": [`${post(2)}{}`, (seen) => sleep(200).then(() => seen.request.json())],
      "a body read as a stream": [`${post(2)}{}`, (seen) => seen.read()],
      "a body left unread": [`${post(2)}{}`, () => {}],
    };
    test.for(Object.keys(arrivals))(
      "Bun's idle cut is lifted after %s",
      async (name, { scene }) => {
        scene.needsKernel();
        const [text, read] = arrivals[name];
        const seen = await (await own.open(scene, { server: { idleTimeout: 2 } })).request(text);
        await read(seen);
        seen.stream(SSE).write("data: 1\n\n");
        expect(await Promise.race([seen.peer.closed, sleep(CUT)])).toBe(undefined);
        expect((await seen.far.state()).ending).toBe(undefined);
      },
    );

    test.for([
      ["for a body that never arrives", post(2), {}],
      ["without the kernel detector", GET, { kernel: false }],
      ["without peerTimeout", GET, { peerTimeout: Infinity }],
    ])("Bun's idle cut stays %s", async ([, text, options], { scene }) => {
      const server = await own.open(scene, { ...options, server: { idleTimeout: 2 } });
      const { far, peer, stream } = await server.request(text);
      stream(SSE).write("data: 1\n\n");
      await far.ended();
      expect((await peer.closed).reason).toBe("gone");
    });
  });
}

if (runtime !== "node") {
  const answers = {
    "a body": (seen) => seen.respond("late"),
    "a stream": (seen) => seen.stream(SSE),
  };
  const cases = Object.keys(answers).flatMap((answer) =>
    [["halfClose", 0], ["halfClose", 600 * KiB], ["reset", 0], ["reset", 64 * MiB]]
      .map((way) => [...way, answer])
  );
  test.for(cases)(
    "when the kernel is first to see %s behind %i bytes, %s leaves no socket behind",
    async ([verb, size, answer], { scene }) => {
      scene.needsKernel();
      const server = await servers.at(-1).open(scene);
      const before = countSockets();
      const seen = await server.request(post(size));
      await (size > MiB ? seen.far.flood(512) : seen.far.send(size));
      await sleep(100);
      seen.far.after(50, verb);
      await sleep(10);
      for (let i = 0; i < 2000 && seen.peer.tcpInfo()?.state === "ESTABLISHED"; i++) block(5);
      expect(await seen.peer.probe()).toBe("closed");
      answers[answer](seen);
      await eventually(() => countSockets() <= before);
    },
  );
}
