// watchHandler() leaves a handler as it was, and watch() follows a Request from anywhere.

import { describe, expect } from "vitest";
import { HangupError, watch, watchHandler } from "../../../mod.ts";
import { countSockets } from "../../../scripts/common/descriptors.js";
import { block, deferred, eventually, runtime, sleep, test } from "../../support/harness.js";
import { KiB, MiB } from "../../../scripts/common/pattern.js";
import { GET, post, serveFetch, servers, SSE } from "../../support/servers.js";
import { report } from "../../support/programs.js";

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

  test("a handler keeps its receiver and arguments, and stays synchronous", async () => {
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
    expect((await watch(request).closed).reason).toBe("complete");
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

    test("stopping a request's watch silences it, and not the request's signal", async ({ scene }) => {
      const { far, peer, request } = await (await own.open(scene)).request();
      const heard = [];
      peer.onClose(() => heard.push("stopped"));
      peer.stop();
      const later = watch(request);
      later.onClose(() => heard.push("later"));
      await far.close();
      await later.closed;
      expect([request.signal.aborted, heard, peer.closeInfo]).toEqual([true, ["later"], undefined]);
    });

    test("of several POSTs on a Unix socket, only the one that is left is reported", async ({ scene }) => {
      scene.needsKernel();
      const path = scene.path();
      const where = runtime === "bun" ? { unix: path } : { path };
      const server = await own.open(scene, {
        server: { ...where, hostname: undefined, port: undefined },
      });
      const all = [];
      while (all.length < 3) {
        const far = await scene.client({ path });
        await far.send(post(2));
        const seen = await server.next();
        await Promise.all([far.send("{}"), seen.read()]);
        // In steps, so that a pause of this process cannot put two clients into one look.
        for (let i = 0; i < 4; i++) await sleep(150);
        all.push({ far, ...seen });
      }
      await all[1].far.close();
      expect((await all[1].peer.closed).reason).toMatch(/eof|gone/);
      await sleep(300);
      expect([all[0].peer.closeInfo, all[2].peer.closeInfo]).toEqual([undefined, undefined]);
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
      expect(await Promise.race([stream(SSE).cancelled.then(() => true), sleep(10_000)])).toBe(
        true,
      );
    });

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
      // The buffer grows in steps, which a blocked event loop could not take.
      const arrived = () => seen.peer.tcpInfo().unreadBytes > size - 128 * KiB;
      if (verb === "halfClose" && runtime === "deno") await eventually(arrived);
      seen.far.after(50, verb);
      await sleep(10);
      for (let i = 0; i < 2000 && seen.peer.tcpInfo()?.state === "ESTABLISHED"; i++) block(5);
      expect(await seen.peer.probe()).toBe("closed");
      answers[answer](seen);
      await eventually(() => countSockets() <= before);
    },
  );
}

if (runtime === "bun") {
  test("a known limit: under writeProbe, Bun pulls a direct stream again", async ({ scene }) => {
    const textOf = async (options, closes) => {
      let pulls = 0;
      const pull = async (controller) => {
        controller.write("data: a\n\n");
        await controller.flush();
        await sleep(5);
        if (closes || ++pulls === 2) controller.close();
      };
      const app = () =>
        new Response(new ReadableStream({ type: "direct", pull }), { headers: SSE });
      const { port } = serveFetch(scene, watchHandler(app, options));
      return (await (await fetch(`http://127.0.0.1:${port}/`)).text()).match(/data/g).length;
    };
    const probed = { writeProbe: { interval: 60_000 } };
    expect([await textOf({}), await textOf(probed, true), await textOf(probed)]).toEqual([1, 1, 2]);
  });
}

if (runtime === "deno") {
  test("a client that leaves a quiet stream is seen with its controller hidden", async ({ scene }) => {
    expect(await report(scene, "hidden_controller")).toBe(true);
  });
}
