// Whatever its state, the owner of a socket that is given up gets all that had arrived, and then an
// error. No cut looks whole.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import tls from "node:tls";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { dropReplies } from "../../../scripts/common/outages.js";
import { digest, KiB, pattern } from "../../../scripts/common/pattern.js";
import { ca } from "../../support/certificates.js";
import {
  block,
  bun14,
  deferred,
  eventually,
  QUIET,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { LOOPBACK, nodeSocket, serve } from "../../support/pairs.js";
import { protectPeer, protectPort } from "../../support/protection.js";
import { post } from "../../support/servers.js";
import { PEER_TIMEOUT } from "../../support/silence.js";
import { optionsOf } from "../../support/socket_options.js";

/** Records a stream's endings, and gives them with its bytes once it has closed. */
function follow(stream) {
  const [chunks, events] = [[], []];
  stream.on("end", () => events.push("end")).on("error", ({ code }) => events.push(code));
  const closed = new Promise((resolve) => stream.on("close", resolve));
  return {
    events,
    read: () => void stream.on("data", (chunk) => chunks.push(chunk)).resume(),
    fate: () => closed.then(() => ({ received: digest(chunks), events })),
  };
}

/** A far end that listens, with the client's side under protect(). `open` makes the client. */
async function dial(scene, open, { secure } = {}) {
  scene.needsKernel();
  scene.needsIsolation();
  const far = scene.peer();
  const { port } = await far.listen(LOOPBACK, { secure });
  const protection = protectPeer(scene, port);
  const near = open(port);
  await far.accepted();
  await eventually(() => protection.sockets === 1);
  far.ports = [protection.accepted[0].localAddress.port, port];
  const lose = async () => {
    const mend = await far.vanish();
    await eventually(() => protection.lost.length > 0);
    return mend;
  };
  return { near, far, protection, lose };
}

const host = "127.0.0.1";
const plain = (port) => net.connect({ port, host, allowHalfOpen: true });
const clients = [
  { name: "node:net", open: plain },
  { name: "node:tls", open: (port) => tls.connect({ port, host, ca }), secure: true },
];

// Bun 1.4 reveals no socket, so there only the kernel can tell the owner.
if (!bun14) {
  describe.concurrent("the owner", () => {
    const sizes = clients.flatMap((client) =>
      [0, 10, 100 * KiB].map((size) => ({ ...client, size }))
    );
    test.for(sizes)(
      "of a paused $name socket reads $size bytes, then fails",
      async (kind, { scene }) => {
        const { near, far, lose } = await dial(scene, kind.open, kind);
        const owner = follow(near.pause());
        if (kind.size > 0) await far.send(kind.size);
        await sleep(QUIET);
        const mend = await lose();
        if (kind.size > 0) {
          // A peer that comes back is too late, and adds nothing.
          await mend();
          far.send("more").then(() => far.halfClose());
          await sleep(QUIET);
          expect(owner.events).toEqual([]);
          owner.read();
        }
        expect(await owner.fate()).toEqual({
          received: digest(pattern(kind.size)),
          events: ["ETIMEDOUT"],
        });
      },
    );

    test("who has had a FIN fails too", async ({ scene }) => {
      const { near, far, lose } = await dial(scene, plain);
      const owner = follow(near.resume());
      await far.halfClose();
      await lose();
      expect((await owner.fate()).events).toEqual(["end", "ETIMEDOUT"]);
    });

    test("who waits for the rest of a frame fails", async ({ scene }) => {
      const { near, far, lose } = await dial(scene, plain);
      const owner = follow(near.on("readable", () => near.read(100)));
      await far.send(50);
      await lose();
      expect((await owner.fate()).events).toEqual(["ETIMEDOUT"]);
    });

    test("of a body that has no length gets an error", async ({ scene }) => {
      const get = (port) => http.get({ port, host, agent: false }).on("error", () => {});
      const { near, far, lose } = await dial(scene, get);
      const answered = once(near, "response");
      await far.receive("\r\n\r\n");
      await far.send("HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n");
      await far.send(10);
      const owner = follow((await answered)[0]);
      await lose();
      owner.read();
      expect(await owner.fate()).toEqual({ received: digest(pattern(10)), events: ["ETIMEDOUT"] });
    });

    test("of an unread upload hears of the close once, and can still read it", async ({ scene }) => {
      scene.needsKernel();
      scene.needsIsolation();
      const { promise, resolve } = deferred();
      const address = await serve(scene, http.createServer((_req, res) => resolve(res)));
      protectPort(scene, address.port);
      const far = await scene.client(address);
      await far.send(post(200 * KiB));
      await far.send(100 * KiB);
      const res = await promise;
      let closes = 0;
      const owner = follow(res.on("close", () => closes++).req);
      await far.vanish();
      await eventually(() => closes > 0);
      owner.read();
      const { received, events } = await owner.fate();
      await sleep(QUIET);
      expect([received, events.length, closes]).toEqual([digest(pattern(100 * KiB)), 1, 1]);
      expect(events).not.toContain("end");
    });
  });
}

describe.concurrent("fetch", () => {
  async function download(scene, head, size) {
    const pair = await dial(scene, (port) => fetch(`http://${host}:${port}/`));
    await pair.far.receive("\r\n\r\n");
    await pair.far.send(`HTTP/1.1 200 OK\r\n${head}\r\n\r\n`);
    await pair.far.send(size);
    const response = await pair.near;
    await sleep(QUIET);
    await pair.far.vanish();
    await sleep(1.25 * PEER_TIMEOUT + QUIET);
    return await response.arrayBuffer().then((body) => body.byteLength, () => "failed");
  }

  test.for([10, 20 * KiB, 70 * KiB, 100 * KiB])(
    "keeps %d bytes that arrived whole",
    async (size, { scene }) => {
      expect(await download(scene, `Content-Length: ${size}`, size)).toBe(size);
    },
  );

  test("fails on a body that has no length, except on Bun", async ({ scene }) => {
    expect(await download(scene, "Connection: close", 10)).toBe(runtime === "bun" ? 10 : "failed");
  });

  // A known limit: Deno repeats any request after a reset on a reused connection, and Bun a GET.
  test.for(["GET", "POST"])(
    "of an unacknowledged %s fails, or is repeated",
    async (method, { scene }) => {
      scene.needsKernel();
      scene.needsIsolation();
      let handled = 0;
      const server = http.createServer(
        { keepAliveTimeout: 0 },
        (_req, res) => (handled++, res.end()),
      );
      const { port } = await serve(scene, server);
      const protection = protectPeer(scene, port);
      const ask = () => fetch(`http://${host}:${port}/`, { method }).then((it) => it.text());
      await ask();
      await sleep(QUIET);
      const mend = await dropReplies(port);
      const fate = ask().then(() => "answered", () => "failed");
      await eventually(() => protection.lost.length > 0);
      await mend();
      const repeats = runtime === "deno" || (runtime === "bun" && method === "GET");
      expect([await fate, handled]).toEqual(repeats ? ["answered", 3] : ["failed", 2]);
    },
  );
});

describe.concurrent("unread input", () => {
  test("behind a FIN is not risked by probing a peer that has closed", async ({ scene }) => {
    const { near, far } = await dial(scene, plain);
    await eventually(() => !near.connecting);
    await eventually(() => optionsOf(near).keepAlive === 1);
    await far.send(100 * KiB);
    await far.halfClose();
    await eventually(() => optionsOf(near).keepAlive === 0 || bun14);
    const owner = follow(near.on("end", () => near.end()));
    owner.read();
    expect(await owner.fate()).toEqual({ received: digest(pattern(100 * KiB)), events: ["end"] });
  });

  test("comes before the error of a watch with destroy", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    const owner = follow(socket);
    const peer = watch(socket, { peerTimeout: PEER_TIMEOUT, destroy: true });
    await far.send(100 * KiB);
    await far.vanish();
    await peer.closed;
    owner.read();
    expect(await owner.fate()).toEqual({
      received: digest(pattern(100 * KiB)),
      events: ["ETIMEDOUT"],
    });
  });
});

if (!bun14) {
  // It blocks the event loop, and so runs alone.
  test("a peer that returns while a watch is being told is not heard", async ({ scene }) => {
    const { near, far } = await dial(scene, plain);
    const owner = follow(near.pause());
    const peer = watch(near);
    await far.send(10);
    await far.vanish();
    const sentAt = performance.now() + 1.25 * PEER_TIMEOUT;
    far.sendAfter(1.25 * PEER_TIMEOUT, "more");
    peer.onClose(() => {
      const pairs = [far.ports, far.ports.toReversed()].map((ports) => ports.join(" . "));
      execFileSync("nft", [`delete element inet outages pairs { ${pairs} }`]);
      block(sentAt + 200 - performance.now());
    });
    expect((await peer.closed).reason).toBe("timeout");
    await sleep(QUIET);
    owner.read();
    expect(await owner.fate()).toEqual({ received: digest(pattern(10)), events: ["ETIMEDOUT"] });
  });
}
