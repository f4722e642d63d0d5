// Pins each undocumented field that an adapter reads, so that a runtime's change is noticed.

import http from "node:http";
import { once } from "node:events";
import { describe, expect } from "vitest";
import * as bun from "../../../adapters/bun/internals.ts";
import * as deno from "../../../adapters/deno/internals.ts";
import * as node from "../../../adapters/node/internals.ts";
import { NodeKeepAlive } from "../../../adapters/node/net/keep_alive.ts";
import { deferred, eventually, runtime, sleep, test } from "../../support/harness.js";
import { LOOPBACK, nodeSocket, serve } from "../../support/pairs.js";
import { GET, post, serveFetch } from "../../support/servers.js";

describe.concurrent("node:net and node:http", () => {
  test("a plain socket's handle", async ({ scene }) => {
    const { socket, far } = await nodeSocket(scene);
    expect(node.wrapsBunSocket(socket)).toBe(runtime === "bun");
    expect(node.closesAtEnd(socket)).toBe(runtime === "bun");
    expect(node.peerNameStatus(socket)).toBe(runtime === "bun" ? undefined : 0);
    if (runtime !== "deno") expect(node.descriptorOf(socket)).toBeGreaterThan(2);
    expect([node.isUnderTls(node.handleOf(socket)), node.hasReadFin(socket)]).toEqual([
      false,
      false,
    ]);
    socket.read(0);
    await far.send("unread");
    await far.halfClose();
    await eventually(() => node.hasReadFin(socket));
    expect(socket.readableEnded).toBe(false);
  });

  test("a stopped handle takes no input until it is started again", async ({ scene }) => {
    const { socket, far } = await nodeSocket(scene);
    await far.send("a");
    await once(socket, "data");
    const stopped = node.stopHandle(socket.pause());
    await far.send("b");
    await sleep(100);
    if (stopped) expect([node.isHandleReading(socket), socket.readableLength]).toEqual([true, 0]);
    expect(stopped).toBe(runtime === "node");
    node.restartHandle(socket, stopped);
    expect(String(await once(socket.resume(), "data"))).toBe("b");
  });

  test("a TLS socket's handles", async ({ scene }) => {
    const { socket } = await nodeSocket(scene, { secure: true });
    const plain = node.plainSocketOf(socket);
    expect(node.closesAtEnd(socket)).toBe(runtime !== "node");
    if (runtime !== "bun") expect(node.isUnderTls(node.handleOf(plain))).toBe(true);
    await new Promise((resolve) => socket.write("x", resolve));
    await eventually(() => node.isFlushed(socket) && !node.hasQueuedRecords(socket));
  });

  test("the record of setKeepAlive", async ({ scene }) => {
    const { socket } = await nodeSocket(scene);
    const control = new NodeKeepAlive(socket);
    expect(control.ownersIdle()).toBe(undefined);
    socket.setKeepAlive(true, 7000);
    control.set(undefined);
    expect(control.ownersIdle()).toBe(7);
  });

  test("a response's head and socket", async ({ scene }) => {
    const { promise, resolve } = deferred();
    const far = await scene.client(await serve(scene, http.createServer((_, res) => resolve(res))));
    await far.send(GET);
    const res = await promise;
    expect([node.responseOn(res.req.socket) === res, node.isHeadOut(res)]).toEqual([true, false]);
    res.writeHead(200).flushHeaders();
    const head = await far.receive("\r\n\r\n");
    expect(node.isHeadOut(res)).toBe(true);
    expect(runtime === "bun" ? ["", head] : [head]).toContain(node.rawHead(res));
  });
});

if (runtime !== "node") {
  test("the kind of a response's body", () => {
    const kindOf = runtime === "bun"
      ? bun.bodyKind
      : (response) => deno.peekBody(response).stream ? "stream" : "whole";
    const kinds = ["text", new Uint8Array(9), new ReadableStream()].map((it) =>
      kindOf(new Response(it))
    );
    expect(kinds).toEqual(["whole", "whole", "stream"]);
  });

  test("the server's record of a request", async ({ scene }) => {
    const { promise, resolve } = deferred();
    const far = await scene.client(serveFetch(scene, async (request) => {
      await sleep(50);
      resolve(
        runtime === "bun"
          ? [bun.bodyKind(request)]
          : [deno.servedRequest(request).remoteAddr.port, typeof deno.sharedSignalKey(request)],
      );
      return new Response(null);
    }));
    await far.send(`${post(2)}{}`);
    expect(await promise).toEqual(runtime === "bun" ? ["whole"] : [far.ports[0], "symbol"]);
  });
}

if (runtime === "deno") {
  test("a Deno.Conn's descriptor", async ({ scene }) => {
    const listener = Deno.listen(LOOPBACK);
    await scene.client(listener.addr);
    const conn = await listener.accept();
    scene.defer(() => (conn.close(), listener.close()));
    expect(deno.descriptorOf(conn)).toBeGreaterThan(2);
  });
}
