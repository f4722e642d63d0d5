// An adopted server shuts down, and refuses, without cutting an answer.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import https from "node:https";
import net from "node:net";
import express from "express";
import Fastify from "fastify";
import { describe, expect } from "vitest";
import { adoptServer } from "../../../mod.ts";
import { socketsOnPort } from "../../../scripts/common/descriptors.js";
import { MiB, pattern } from "../../../scripts/common/pattern.js";
import { serverTls } from "../../support/certificates.js";
import {
  bun14,
  eventually,
  QUIET,
  rejection,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { LOOPBACK, serve } from "../../support/pairs.js";
import { GET, head, nodeHandler, post, queue, SSE } from "../../support/servers.js";

async function fastify(handler) {
  const app = Fastify();
  app.addHook("onRequest", (request, reply) => void handler(request.raw, reply.hijack().raw));
  await app.ready();
  return app.server;
}

const HTTP1 = [
  { name: "node:http", create: http.createServer },
  { name: "node:https", create: (handler) => https.createServer(serverTls, handler), secure: true },
  {
    name: "Express",
    create: (handler) => http.createServer(express().use((req, res) => handler(req, res))),
  },
  { name: "Fastify", create: fastify },
  {
    name: "HTTP/1.1 on node:http2",
    create: (handler) => http2.createSecureServer({ ...serverTls, allowHTTP1: true }, handler),
    secure: true,
  },
];
const HTTP2 = [
  { name: "HTTP/2", create: http2.createServer },
  { name: "HTTP/2, TLS", create: (it) => http2.createSecureServer(serverTls, it), secure: true },
];

/** Deadlines are off unless a case sets one, so a close that ends has not merely timed out. */
const NO_DEADLINE = { timeout: Infinity };

async function open(scene, { create, secure }, options, handler) {
  const requests = queue();
  const server = await create(handler ?? nodeHandler(requests));
  const listener = adoptServer(server, { lingerTimeout: Infinity, ...options });
  const address = await serve(scene, server);
  scene.defer(() => listener.close({ timeout: 0 }));
  async function client(text, polite = true) {
    const far = await scene.client(address, { secure });
    if (polite) await far.closeOnEnd();
    if (text) await far.send(text);
    return far;
  }
  const request = async (text = GET, polite) => ({
    far: await client(text, polite),
    ...await requests.next(),
  });
  return { server, listener, address, client, request, next: requests.next };
}

/** Bun has the kernel hold a silent connection back for a second, and nothing can close one there. */
async function accepted({ ports: [remote, local] }) {
  if (runtime !== "bun" || process.platform !== "linux") return;
  await eventually(() =>
    socketsOnPort(local).some((row) => row.remotePort === remote && row.owned)
  );
}

/** A handler that answers half of its requests at once, and the others a little later. */
function counting() {
  let handled = 0;
  function handler(_req, res) {
    if (handled++ % 2) res.end("whole");
    else setTimeout(() => res.end("whole"), handled % 7);
  }
  return { handler, count: () => handled };
}

const statuses = (text) => text.match(/HTTP\/1\.1 \d+|connection: [\w-]+/gi).join().toLowerCase();

describe.concurrent.for(HTTP1)("$name", (kind) => {
  test("idle and silent connections close at once, and no more are accepted", async ({ scene }) => {
    const { listener, client, request, address } = await open(scene, kind);
    expect(listener.address).toEqual(address);
    const silent = await client("", false);
    const unsecured = await scene.client(address);
    await Promise.all([accepted(silent), accepted(unsecured)]);
    const { far, respond, peer } = await request(GET, false);
    respond("whole");
    await Promise.all([far.receive("whole"), peer.closed]);
    const closing = [listener.close(NO_DEADLINE), listener.close()];
    expect(listener.closing.aborted).toBe(true);
    expect(await Promise.all(closing)).toEqual([{ forced: 0 }, { forced: 0 }]);
    expect((await far.ended()).ending).toBe("fin");
    await Promise.all([silent.ended(), unsecured.ended()]);
    expect(listener.connections).toBe(0);
    expect((await rejection(once(net.connect(address.port, "127.0.0.1"), "connect"))).code).toBe(
      "ECONNREFUSED",
    );
  });

  test("requests in flight are answered whole, and the last says so", async ({ scene }) => {
    const { server, listener, request, next } = await open(scene, kind);
    const first = await request(GET + GET);
    const second = await next();
    const closing = listener.close(NO_DEADLINE);
    await eventually(() => !server.listening);
    // By now all that had arrived has been read, so this one is too late.
    for (let i = 0; i < 3; i++) await sleep(100);
    await first.far.send(GET);
    expect(await Promise.race([next(), closing, sleep(QUIET)])).toBe(undefined);
    second.respond("two");
    first.respond("one");
    expect(await closing).toEqual({ forced: 0 });
    expect((await first.far.ended()).ending).toBe("fin");
    const text = await first.far.receive();
    expect(statuses(text)).toBe(
      "http/1.1 200,connection: keep-alive,http/1.1 200,connection: close",
    );
    expect(text).toMatch(/one[^]*two/);
    expect([first, second].map(({ peer }) => peer.closeInfo.reason)).toEqual([
      "complete",
      "complete",
    ]);
  });

  test("a request that is half sent is let in", async ({ scene }) => {
    const { listener, request, next } = await open(scene, kind);
    const { far, respond, peer } = await request();
    respond("first");
    await peer.closed;
    await far.send(GET.slice(0, 20));
    await sleep(QUIET);
    const closing = listener.close(NO_DEADLINE);
    // Bun 1.4 does not count what its own parser reads, so the connection looks idle.
    if (bun14 && !kind.name.includes("http2")) {
      return expect((await far.ended()).ending).toBe("fin");
    }
    await far.send(GET.slice(20));
    (await next()).respond("second");
    expect(await far.receive("second")).toMatch(/Connection: close[^]*second/);
    expect(await closing).toEqual({ forced: 0 });
  });

  test.for(["listener", "server"])(
    "the %s's close() lets a large answer flush",
    async (who, { scene }) => {
      const opened = await open(scene, kind);
      const { far, respond, peer } = await opened.request();
      await far.stall();
      respond(pattern(8 * MiB), { headers: { "content-length": 8 * MiB } });
      await sleep(100);
      if (who === "server") opened.server.close();
      else opened.listener.close(NO_DEADLINE);
      await sleep(200);
      await far.resume();
      expect((await peer.closed).reason).toBe("complete");
      expect(await opened.listener.close()).toEqual({ forced: 0 });
      expect((await far.ended()).ending).toBe("fin");
      expect((await far.state()).size).toBeGreaterThan(8 * MiB);
    },
  );

  test("a stream can say goodbye, and the rest are cut at the deadline", async ({ scene }) => {
    const { server, listener, request, client } = await open(scene, kind);
    const [polite, endless, unanswered] = [await request(), await request(), await request()];
    const stream = polite.stream(SSE);
    endless.stream(SSE).write("data: 1\n\n");
    listener.closing.addEventListener("abort", () => (stream.write("data: bye\n\n"), stream.end()));
    server.on(
      "upgrade",
      (_req, socket) => socket.on("error", () => {}).write("HTTP/1.1 101 OK\r\n\r\n"),
    );
    const upgraded = await client(GET.replace("\r\n", "\r\nConnection: Upgrade\r\nUpgrade: x\r\n"));
    await upgraded.receive("101");

    const closing = listener.close(NO_DEADLINE);
    expect((await polite.far.ended()).ending).toBe("fin");
    expect(await polite.far.receive()).toMatch(/bye\n\n\r\n0\r\n\r\n$/);
    expect((await upgraded.state()).ending).toBe(undefined);
    listener.close({ timeout: 50 });
    expect(await closing).toEqual({ forced: 3 });
    await Promise.all([endless.far.ended(), unanswered.far.ended(), upgraded.ended()]);
    const infos = await Promise.all([polite, endless, unanswered].map(({ peer }) => peer.closed));
    expect(infos.map(({ reason }) => reason)).toEqual(["complete", "local", "local"]);
  });

  const refusal = { status: 413, headers: { connection: "close" } };

  test("a refusal reaches a client that is still uploading", async ({ scene }) => {
    const { request, listener } = await open(scene, kind);
    const { far, respond, peer } = await request(post(10 * MiB));
    const uploading = far.upload(160);
    await sleep(200);
    respond("too large", refusal);
    expect(await uploading).toBe(160);
    expect((await far.ended()).ending).toBe("fin");
    expect(await far.receive()).toMatch(/^HTTP\/1.1 413[^]*too large/);
    expect((await peer.closed).reason).toBe("complete");
    await eventually(() => listener.connections === 0);
  });

  test("an endless upload after a refusal is discarded, and then cut", async ({ scene }) => {
    const { request, listener } = await open(scene, kind, { closeTimeout: 500 });
    const { far, respond, req } = await request(post(2 ** 40), false);
    const { socket } = req;
    respond("too large", refusal);
    expect(await far.upload(50_000)).toBeLessThan(50_000);
    expect(req.readableLength + socket.readableLength).toBeLessThan(MiB);
    await eventually(() => listener.connections === 0);
  });

  test("a client that never closes after its answer is let go", async ({ scene }) => {
    const { request, listener } = await open(scene, kind, { lingerTimeout: 100 });
    const { far, respond } = await request(
      head("GET").replace("\r\n", "\r\nConnection: close\r\n"),
      false,
    );
    respond("whole");
    expect((await far.ended()).ending).toBe("fin");
    await eventually(() => listener.connections === 0);
  });

  test("under steady requests, each that reached a handler is answered", async ({ scene }) => {
    const { handler, count } = counting();
    const { listener, client } = await open(scene, kind, {}, handler);
    const clients = await Promise.all(
      [1, 1, 1, 3, 3, 8].map(async (depth) => [await client(), depth]),
    );
    const asking = clients.map(([far, depth]) => far.keepAsking(GET, depth));
    await eventually(() => count() > 150);
    expect(await listener.close(NO_DEADLINE)).toEqual({ forced: 0 });
    const results = await Promise.all(asking);
    expect(results.map(({ text }) => text).join().match(/whole/g).length).toBe(count());
  });
});

describe.concurrent.for(HTTP2)("$name", (kind) => {
  async function session(scene, { address }) {
    const far = scene.peer();
    await far.connectHttp2(address, kind);
    return far;
  }

  test("streams in flight are answered after a GOAWAY, and idle sessions close", async ({ scene }) => {
    const opened = await open(scene, kind);
    const [far] = [
      await session(scene, opened),
      await session(scene, opened),
      await opened.client("", false),
    ];
    const id = await far.request({});
    const { respond, peer } = await opened.next();
    const closing = opened.listener.close(NO_DEADLINE);
    await far.goAway();
    await eventually(() => opened.listener.connections === 1);
    respond("x".repeat(MiB));
    expect((await far.answer(id)).length).toBe(MiB);
    expect([await closing, (await peer.closed).reason]).toEqual([{ forced: 0 }, "complete"]);
  });

  test("a refusal reaches a client that is still uploading", async ({ scene }) => {
    const opened = await open(scene, kind);
    const far = await session(scene, opened);
    const id = await far.request({ method: "POST", upload: 4 * MiB });
    const { respond, peer } = await opened.next();
    const closing = opened.listener.close(NO_DEADLINE);
    respond("too large", { status: 413 });
    expect(await far.firstChunk(id)).toBe("too large");
    expect((await peer.closed).reason).toBe("complete");
    // A server may leave such a stream open for as long as its client does.
    opened.listener.close({ timeout: 100 });
    await closing;
  });

  test("an endless upload after a refusal is not stored, and is cut at the deadline", async ({ scene }) => {
    const opened = await open(scene, kind);
    const far = await session(scene, opened);
    const id = await far.request({ method: "POST", upload: 1 });
    const { respond, req } = await opened.next();
    const uploading = far.keepUploading(id, 50_000);
    respond("too large", { status: 413 });
    expect(await far.firstChunk(id)).toBe("too large");
    await sleep(QUIET);
    expect(req.readableLength + req.stream.readableLength).toBeLessThan(MiB);
    await opened.listener.close({ timeout: 100 });
    expect([await uploading, opened.listener.connections]).toEqual([true, 0]);
  });

  test("under steady requests, each that reached a handler is answered", async ({ scene }) => {
    const { handler, count } = counting();
    const opened = await open(scene, kind, {}, handler);
    const clients = await Promise.all([0, 1, 2].map(() => session(scene, opened)));
    const asking = clients.map((far, i) => far.keepRequesting(3 ** i));
    await eventually(() => count() > 150);
    expect(await opened.listener.close(NO_DEADLINE)).toEqual({ forced: 0 });
    expect((await Promise.all(asking)).reduce((a, b) => a + b)).toBe(count());
  });

  test("an endless stream is cut at the deadline", async ({ scene }) => {
    const opened = await open(scene, kind);
    const far = await session(scene, opened);
    const id = await far.request({});
    const { stream, peer } = await opened.next();
    stream(SSE).write("data: 1\n\n");
    expect(await opened.listener.close({ timeout: 100 })).toEqual({ forced: 1 });
    expect((await peer.closed).reason).toBe("local");
    await far.answer(id);
  });
});

describe.concurrent("adopting", () => {
  test("beside a request in flight, a silent connection closes at once", async ({ scene }) => {
    const { listener, client, request } = await open(scene, HTTP1[0]);
    const silent = await client();
    await accepted(silent);
    const { respond } = await request();
    const closing = listener.close(NO_DEADLINE);
    await silent.ended();
    respond("whole");
    expect(await closing).toEqual({ forced: 0 });
  });

  test("a first request that is half sent is let in, except on Bun 1.4", async ({ scene }) => {
    const { listener, client, next } = await open(scene, HTTP1[0]);
    const far = await client(GET.slice(0, 20));
    await accepted(far);
    await sleep(QUIET);
    const closing = listener.close(NO_DEADLINE);
    if (bun14) {
      expect((await far.ended()).received).toMatch(/^0 bytes/);
    } else {
      await far.send(GET.slice(20));
      (await next()).respond("whole");
      expect(await far.receive("whole")).toMatch(/Connection: close/);
    }
    expect(await closing).toEqual({ forced: 0 });
  });

  test("a connection that has only just been made holds nothing up, and gets no answer", async ({ scene }) => {
    const { listener, client } = await open(scene, HTTP1[0]);
    const far = await client();
    expect(await listener.close(NO_DEADLINE)).toEqual({ forced: 0 });
    // On Bun it is still in the kernel, which ends it only when the client sends.
    if (runtime === "bun") await far.send(GET);
    expect((await far.ended()).received).toMatch(/^0 bytes/);
  });

  test("after listen takes in the connections that are open", async ({ scene }) => {
    const requests = queue();
    const server = http.createServer(nodeHandler(requests));
    const address = await serve(scene, server);
    const [idle, busy] = [await scene.client(address), await scene.client(address)];
    await idle.send(GET);
    (await requests.next()).respond("whole");
    await Promise.all([idle.receive("whole"), busy.send(GET), busy.closeOnEnd()]);
    const { respond } = await requests.next();
    const closing = adoptServer(server).close(NO_DEADLINE);
    await idle.ended();
    respond("whole");
    expect(await busy.receive("whole")).toMatch(/Connection: close/);
    expect(await closing).toEqual({ forced: 0 });
  });

  test("the end of the keep-alive time loses no output either", async ({ scene }) => {
    const create = (handler) => Object.assign(http.createServer(handler), { keepAliveTimeout: 50 });
    const { request, listener } = await open(scene, { create });
    const { far, respond, req } = await request();
    await far.stall();
    respond(pattern(MiB), { headers: { "content-length": MiB } });
    await once(req.socket, "timeout");
    await far.send(GET);
    await far.resume();
    expect((await far.ended()).ending).toBe("fin");
    expect((await far.state()).size).toBeGreaterThan(MiB);
    await eventually(() => listener.connections === 0);
  });

  test("a signal closes it, even while listen() is under way", async () => {
    const server = http.createServer().listen(0, LOOPBACK.hostname);
    const closed = once(server, "close");
    const listener = adoptServer(server, { signal: AbortSignal.abort() });
    await closed;
    expect([server.listening, await listener.close()]).toEqual([false, { forced: 0 }]);
  });

  test("what cannot be adopted is refused by name", () => {
    for (const wrong of [express(), net.createServer(), undefined]) {
      expect(() => adoptServer(wrong)).toThrow(/"server" must be a node:http/);
    }
    const server = http.createServer();
    expect(() => adoptServer(server).address).toThrow(/has not listened yet/);
    expect(() => adoptServer(server)).toThrow(/adopted already/);
  });
});
