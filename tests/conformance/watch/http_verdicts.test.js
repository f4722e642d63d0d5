// A response that was delivered whole is complete, and one that was cut never is.

import http from "node:http";
import http2 from "node:http2";
import net from "node:net";
import { describe, expect } from "vitest";
import { watch, watchHandler } from "../../../mod.ts";
import {
  block,
  deferred,
  eventually,
  kernelModes,
  QUIET,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { MiB } from "../../../scripts/common/pattern.js";
import { curl } from "../../support/programs.js";
import { GET, nodeHandler, queue, serveFetch, servers, SSE } from "../../support/servers.js";

const reasonOf = async (peer) => (await peer.closed).reason;

describe.concurrent("node:http", () => {
  async function request(scene, options) {
    const requests = queue();
    const server = http.createServer(nodeHandler(requests, options));
    const far = await scene.client(await serve(scene, server));
    await far.send(GET);
    return { server, far, ...await requests.next() };
  }

  test.for(["before", "after"])(
    "server.close() %s the answer leaves it complete",
    async (when, { scene }) => {
      const { server, far, peer, req, respond } = await request(scene);
      await new Promise((resolve) => req.resume().on("end", resolve));
      if (when === "before") server.close();
      respond("whole");
      if (when === "after") server.close();
      expect(await far.receive("whole")).toContain("whole");
      expect(await reasonOf(peer)).toBe("complete");
    },
  );

  test.for(["whole", "who"])(
    "a watch begun after the head knows whether %s is all",
    async (text, { scene }) => {
      const { far, res } = await request(scene);
      res.writeHead(200, { "content-length": 5 }).flushHeaders();
      const late = watch(res);
      res.write(text);
      await far.leaveAfter(text);
      expect(await reasonOf(late)).toBe(text === "whole" ? "complete" : "eof");
    },
  );

  test.for([5, 32 * MiB])(
    "a reset after %d promised bytes is complete if they were sent",
    async (size, { scene }) => {
      const { far, peer, res } = await request(scene);
      await far.stall();
      await eventually(() => peer.tcpInfo() || !kernelModes[0]);
      await sleep(100);
      res.writeHead(200, { "content-length": size }).write(new Uint8Array(size));
      await sleep(100);
      await far.reset();
      expect(await reasonOf(peer) === "complete").toBe(size === 5);
    },
  );

  test("102 probes do not count as the body", async ({ scene }) => {
    const { far, peer, res } = await request(scene, {
      writeProbe: { interval: 5, processing: true },
    });
    await far.receive(200);
    res.writeHead(200, { "content-length": 20 }).write("half");
    await far.leaveAfter("half");
    expect(await reasonOf(peer)).toMatch(/eof|reset/);
  });
});

describe.concurrent("node:http2", () => {
  test("HEAD from curl is complete", async ({ scene }) => {
    const { push, next } = queue();
    const { port } = await serve(
      scene,
      http2.createServer((_req, res) => (push(watch(res)), res.end("whole"))),
    );
    const { stdout } = await curl(scene, ["-I", "--http2-prior-knowledge", `127.0.0.1:${port}`])
      .finished;
    expect([stdout.slice(0, 10), await reasonOf(await next())]).toEqual(["HTTP/2 200", "complete"]);
  });

  test("a session's socket can be watched", async ({ scene }) => {
    const { push, next } = queue();
    const server = http2.createServer().on("session", (session) => push(watch(session.socket)));
    const far = scene.peer();
    await far.connectHttp2(await serve(scene, server.on("sessionError", () => {})), {});
    const peer = await next();
    await sleep(100);
    await far.reset();
    expect(await reasonOf(peer)).toMatch(/reset|eof/);
  });
});

if (runtime !== "node") {
  describe.concurrent("the runtime's own server", () => {
    const own = servers.at(-1);

    const large = {
      "a string": () => new Response("x".repeat(16 * MiB)),
      "JSON": () => Response.json("x".repeat(16 * MiB)),
      "a Blob": () => new Response(new Blob([new Uint8Array(16 * MiB)])),
    };
    test.for(Object.keys(large))(
      "%s that the client leaves unread is not complete",
      async (name, { scene }) => {
        scene.needsKernel();
        const { push, next } = queue();
        const handler = watchHandler((request) => (push(watch(request)), large[name]()));
        const far = await scene.client(serveFetch(scene, handler));
        await far.stall();
        await far.send(GET);
        const peer = await next();
        await sleep(200);
        await far.close();
        expect(await reasonOf(peer)).toMatch(/reset|gone/);
      },
    );

    test.for([0, 100])(
      "a stream that is ready at once, after %i ms, is complete",
      async (delay, { scene }) => {
        const server = await own.open(scene);
        for (const headers of [{}, { "content-length": "5" }]) {
          const { far, peer, stream } = await server.request();
          await sleep(delay);
          const body = stream(headers);
          body.write("whole");
          body.end();
          await far.receive("whole");
          expect(await reasonOf(peer)).toBe("complete");
        }
      },
    );

    test("the signals of a clone and a copy abort at a departure, and not at a success", async ({ scene }) => {
      const server = await own.open(scene);
      const [stayer, leaver] = [await server.request(), await server.request()];
      const copies = [stayer, leaver].flatMap((
        { request },
      ) => [request.clone(), new Request(request)]);
      const signals = copies.map(({ signal }) => signal);
      await sleep(100);
      stayer.respond("whole");
      await Promise.all([stayer.far.receive("whole"), leaver.far.close(), leaver.peer.closed]);
      await sleep(QUIET);
      expect(signals.map(({ aborted }) => aborted)).toEqual([false, false, true, true]);
      expect(copies).toHaveLength(4);
    });

    test("a proxied stream that its client leaves is not complete", async ({ scene }) => {
      const upstream = await serve(scene, http.createServer((_req, res) => res.write("first")));
      const { push, next } = queue();
      const far = await scene.client(serveFetch(
        scene,
        watchHandler((request) => {
          push(watch(request));
          return fetch(`http://127.0.0.1:${upstream.port}/`);
        }),
      ));
      await far.send(GET);
      await far.receive("first");
      for (let i = 0; i < 4; i++) await sleep(50);
      await far.close();
      expect(await reasonOf(await next())).toMatch(/eof|gone/);
    });

    test("a forced stop is gone, since the runtime does not say who ended it", async ({ scene }) => {
      const cleanups = [];
      const { peer, stream, far } = await (await own.open({
        ...scene,
        defer: (end) => cleanups.push(end),
      })).request();
      stream(SSE).write("data: 1\n\n");
      await far.receive("data: 1");
      await sleep(100);
      for (const stop of cleanups) stop();
      expect(await reasonOf(peer)).toBe("gone");
    });

    test("a socket with the same remote end is not taken for the request's", async ({ scene }) => {
      const server = await own.open(scene);
      const accepted = deferred();
      const other = await serve(scene, net.createServer({ allowHalfOpen: true }, accepted.resolve));
      // Two connections can share a port only if both ask for it by number.
      const probe = await scene.client(await serve(scene, net.createServer()));
      const localPort = 20_000 + probe.ports[0] % 10_000;
      const [client, stranger] = [
        await scene.client(server.address, { localPort }),
        await scene.client(other, { localPort }),
      ];
      await client.send(`GET / HTTP/1.1\r\nHost: localhost:${other.port}\r\n\r\n`);
      const { peer, stream } = await server.next();
      const body = stream(SSE);
      body.write("data: 1\n\n");
      await sleep(100);
      await stranger.halfClose();
      await sleep(QUIET);
      (await accepted.promise).end("its reply");
      body.end();
      expect([await reasonOf(peer), await stranger.receive(9)]).toEqual(["complete", "its reply"]);
    });
  });
}

if (runtime !== "node") {
  test("a reset that comes while the event loop is busy is not complete", async ({ scene }) => {
    scene.needsKernel();
    const { far, peer, respond } = await (await servers.at(-1).open(scene)).request();
    await far.stall();
    respond(new Uint8Array(16 * MiB));
    await sleep(200);
    far.after(400, "reset");
    await sleep(10);
    // This timer and Hangup's are then due together, so no socket is polled between them.
    setTimeout(() => {
      for (let i = 0; i < 1000 && peer.tcpInfo()?.state === "ESTABLISHED"; i++) block(10);
    });
    block(200);
    expect(await reasonOf(peer)).toMatch(/reset|gone/);
  });
}

if (runtime === "deno") {
  test("a request whose socket had a twin is found once that has closed", async ({ scene }) => {
    scene.needsKernel();
    const server = await servers.at(-1).open(scene);
    // Below the range that the system gives out.
    const localPort = 10_000 + server.address.port % 10_000;
    const twin = await scene.client(await serve(scene, http.createServer()), { localPort });
    const far = await scene.client(server.address, { localPort });
    await far.send("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n{}");
    const { peer } = await server.next();
    expect(peer.tcpInfo()).toBe(undefined);
    await twin.reset();
    await eventually(() => peer.tcpInfo()?.state === "ESTABLISHED");
  });

  test("a twin is not judged in place of a socket that Deno has just closed", async ({ scene }) => {
    scene.needsKernel();
    const server = await servers.at(-1).open(scene, { destroy: true });
    const twins = queue();
    const other = await serve(scene, net.createServer({ allowHalfOpen: true }, twins.push));
    // Each round lands at another moment between Deno's close and its report of it.
    for (let round = 0; round < 12; round++) {
      const localPort = 30_000 + server.address.port % 200 * 12 + round;
      const twin = await scene.client(other, { localPort });
      await twin.halfClose();
      const far = await scene.client(server.address, { localPort });
      await far.send(GET);
      const { peer, respond } = await server.next();
      await far.reset();
      await sleep(round % 4);
      await peer.probe();
      expect(await reasonOf(peer)).toMatch(/gone|reset/);
      respond(null);
      (await twins.next()).end("its reply");
      expect(await twin.receive(9)).toBe("its reply");
    }
  });
}
