// protect() ends what has vanished, and spares all else.

import dgram from "node:dgram";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { PassThrough } from "node:stream";
import { describe, expect } from "vitest";
import { protect, watch } from "../../../mod.ts";
import { digest, KiB, MiB, pattern } from "../../../scripts/common/pattern.js";
import {
  bun14,
  deferred,
  eventually,
  kernelModes,
  loggedErrors,
  QUIET,
  runtime,
  sleep,
  test,
} from "../../support/harness.js";
import { LOOPBACK, nodeSocket, serve, tcpPair } from "../../support/pairs.js";
import { start } from "../../support/programs.js";
import { protectPort } from "../../support/protection.js";
import { head, post } from "../../support/servers.js";
import { PEER_TIMEOUT } from "../../support/silence.js";
import { optionsOf, withOptions } from "../../support/socket_options.js";

const LIMIT = 1.25 * PEER_TIMEOUT;
/** The last turns let an error that is due arrive, if this whole process has been paused. */
const within = (ms, promise) =>
  Promise.race([promise, sleep(ms).then(() => sleep(5)).then(() => sleep(5, "nothing"))]);

async function protectedSocket(scene, options) {
  scene.needsKernel();
  scene.needsIsolation();
  const { socket, far } = await nodeSocket(scene);
  const untouched = optionsOf(socket);
  const failed = new Promise((resolve) => socket.on("error", ({ code }) => resolve(code)));
  const protection = protectPort(scene, socket.localPort, options);
  return { socket, far, failed, protection, untouched };
}

describe.concurrent("a vanished peer", () => {
  test("gives an idle socket ETIMEDOUT, and is reported once", async ({ scene }) => {
    const { socket, far, failed, protection } = await protectedSocket(scene);
    socket.resume();
    await eventually(() => protection.sockets === 1);
    await far.vanish();
    expect(await within(LIMIT, failed)).toBe("ETIMEDOUT");
    await eventually(() => protection.sockets === 0);
    const [remoteAddress, localAddress] = far.ports.map((port) => ({ ...LOOPBACK, port }));
    const info = { reason: "timeout", detectedBy: "kernel" };
    expect(protection.lost).toEqual([{ localAddress, remoteAddress, info }]);
  });

  test("fails a socket in mid-write", async ({ scene }) => {
    const { socket, far, failed } = await protectedSocket(scene);
    await far.vanish();
    socket.resume().write(pattern(8 * MiB));
    expect(await within(LIMIT, failed)).toMatch(/ECONNRESET|ETIMEDOUT|EPIPE/);
  });

  test("reaches each onLost once, whichever protection ends it", async ({ scene }) => {
    const { socket, far, failed, protection } = await protectedSocket(scene);
    const others = [{}, { peerTimeout: 60_000 }, { destroy: false }, { filter: () => false }]
      .map((options) => protectPort(scene, socket.localPort, options));
    socket.resume();
    await far.vanish();
    expect(await failed).toBe("ETIMEDOUT");
    await sleep(QUIET);
    expect([protection, ...others].map(({ lost }) => lost.length)).toEqual([1, 1, 1, 1, 0]);
  });

  test("is given up in time under a watch that names no budget", async ({ scene }) => {
    const { socket, far, failed } = await protectedSocket(scene);
    const peer = watch(socket.resume());
    await far.vanish();
    expect(await within(LIMIT, failed)).toBe("ETIMEDOUT");
    expect(peer.closeInfo).toEqual({ reason: "timeout", detectedBy: "kernel" });
  });

  test("and under such a Connection", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { near, far } = await tcpPair(scene);
    protectPort(scene, near.localAddress.port);
    await far.vanish();
    expect(await within(LIMIT, near.closed)).toEqual({ reason: "timeout", detectedBy: "kernel" });
  });

  test("and after the owner has left the kernel's timer far off", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    withOptions(socket.resume(), (options) => {
      options.set("keepIdle", 1);
      options.set("keepAlive", 1);
    });
    await sleep(1500);
    protectPort(scene, socket.localPort);
    await far.vanish();
    expect((await within(LIMIT, once(socket, "error")))[0].code).toBe("ETIMEDOUT");
  });

  test("with destroy: false, is only reported", async ({ scene }) => {
    const { socket, far, failed, protection, untouched } = await protectedSocket(scene, {
      destroy: false,
    });
    socket.resume();
    const mend = await far.vanish();
    await eventually(() => protection.lost.length > 0);
    expect(await within(QUIET, failed)).toBe("nothing");
    await mend();
    socket.write("still here");
    expect(await far.receive(10)).toBe("still here");
    expect([protection.lost.length, optionsOf(socket)]).toEqual([1, untouched]);
  });

  test("is left alone if the filter refused it, once", async ({ scene }) => {
    const asked = [];
    const filter = ({ localAddress }) => !asked.push(localAddress.port);
    const { socket, far, failed, protection, untouched } = await protectedSocket(scene, { filter });
    socket.resume();
    await far.vanish();
    expect(await within(LIMIT + QUIET, failed)).toBe("nothing");
    expect(asked.filter((port) => port === socket.localPort)).toHaveLength(1);
    expect([protection.sockets, optionsOf(socket)]).toEqual([0, untouched]);
  });

  const budgets = kernelModes.flatMap((kernel) => [60_000, Infinity].map((ms) => [ms, kernel]));
  test.for(budgets)(
    "keeps a watch's budget of %d. Kernel: %s",
    async ([peerTimeout, kernel], { scene }) => {
      const { socket, far, failed } = await protectedSocket(scene);
      const peer = watch(socket.resume(), { peerTimeout, kernel });
      await far.vanish();
      socket.write("x");
      expect(await within(LIMIT + QUIET, failed)).toBe("nothing");
      peer.stop();
      expect(await failed).toMatch(/ECONNRESET|ETIMEDOUT/);
    },
  );

  test("keeps a Connection's budget", async ({ scene }) => {
    scene.needsIsolation();
    const { near, far } = await tcpPair(scene, { peerTimeout: Infinity });
    protectPort(scene, near.localAddress.port);
    await far.vanish();
    near.write("x");
    expect(await within(LIMIT + QUIET, near.closed)).toBe("nothing");
  });

  test("ends a socket that is watched with destroy", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    const peer = watch(socket, { peerTimeout: PEER_TIMEOUT, destroy: true });
    await far.vanish();
    expect((await within(LIMIT, once(socket, "error")))[0].code).toBe("ETIMEDOUT");
    expect(peer.closeInfo.reason).toBe("timeout");
  });
});

describe.concurrent("spared:", () => {
  const ways = {
    "a quiet peer": () => {},
    "a peer that does not read": ({ socket, far }) =>
      far.stall().then(() => socket.write(pattern(8 * MiB))),
    "a short outage": ({ far }) => sleep(1500).then(() => far.vanish(PEER_TIMEOUT / 4)),
    "a peer that has sent FIN": ({ far }) => far.halfClose(),
  };
  test.for(Object.keys(ways))("%s", async (way, { scene }) => {
    const pair = await protectedSocket(scene);
    pair.socket.resume();
    await ways[way](pair);
    expect(await within(2.5 * PEER_TIMEOUT, pair.failed)).toBe("nothing");
    expect([pair.protection.sockets, pair.protection.lost]).toEqual([1, []]);
  });

  test("a peer whose process is stopped", async ({ scene }) => {
    scene.needsKernel();
    const server = start(scene, "tests/programs/echo.js");
    const port = Number((await server.printed(/port (\d+)/))[1]);
    const socket = net.connect(port, "127.0.0.1");
    scene.defer(() => socket.destroy());
    await once(socket, "connect");
    const { lost } = protectPort(scene, socket.localPort);
    process.kill(server.child.pid, "SIGSTOP");
    socket.write("ping");
    await sleep(2 * PEER_TIMEOUT);
    process.kill(server.child.pid, "SIGCONT");
    expect([String(await once(socket, "data")), lost]).toEqual(["ping", []]);
  });

  test("listeners, UDP and Unix sockets", async ({ scene }) => {
    scene.needsKernel();
    await nodeSocket(scene, { unix: true });
    const { port } = await serve(scene, http.createServer());
    const udp = dgram.createSocket("udp4");
    scene.defer(() => udp.close());
    await new Promise((resolve) => udp.connect(port, "127.0.0.1", resolve));
    const { socket } = await nodeSocket(scene);
    const asked = [];
    protectPort(scene, 0, {
      filter: (ends) => !asked.push(ends.localAddress.port, ends.remoteAddress.port),
    });
    await eventually(() => asked.includes(socket.localPort));
    await sleep(QUIET);
    expect(asked.filter((seen) => !seen || seen === port)).toEqual([]);
  });
});

describe.concurrent("stopping", () => {
  test("puts the options back, when the last of two protections does", async ({ scene }) => {
    const { socket, protection, untouched } = await protectedSocket(scene);
    const stopper = new AbortController();
    const second = protectPort(scene, socket.localPort, {
      peerTimeout: 30_000,
      signal: stopper.signal,
    });
    await eventually(() => optionsOf(socket).keepIdle === 1 && second.sockets === 1);
    protection.stop();
    protection.stop();
    expect([protection.sockets, optionsOf(socket).keepIdle]).toEqual([0, 5]);
    stopper.abort();
    await sleep(QUIET);
    expect([second.sockets, optionsOf(socket)]).toEqual([0, untouched]);
  });

  test.for([{ peerTimeout: 100 }, { filter: true }, { onLost: 1 }, { destroy: "no" }])(
    "%o is refused",
    (options) => {
      expect(() => protect(options)).toThrow(`Cannot protect: "${Object.keys(options)}" must be`);
    },
  );
});

test("a filter or an onLost that throws does no damage", async ({ scene }) => {
  const logged = loggedErrors(scene);
  const fail = () => JSON.parse("");
  const { socket, far, failed } = await protectedSocket(scene, { onLost: fail, peerTimeout: 2000 });
  const broken = protectPort(scene, 0, { filter: fail });
  socket.resume();
  await far.vanish();
  expect([await failed, broken.sockets]).toEqual(["ETIMEDOUT", 0]);
  expect(logged.map(([line]) => line.match(/filter|onLost/)[0])).toEqual(["filter", "onLost"]);
});

describe.concurrent("a client that leaves behind an upload", () => {
  async function upload(scene, attach, text = post(MiB)) {
    scene.needsKernel();
    const { promise, resolve } = deferred();
    const server = http.createServer((req, res) => {
      attach.each?.(res);
      resolve({ req, res, closed: once(res, "close") });
    });
    const address = await serve(scene, server);
    const protection = attach.protect && protectPort(scene, address.port, attach.protect);
    const far = await scene.client(address);
    await far.send(text);
    await far.send(400 * KiB);
    return { far, protection, ...await promise };
  }

  const ways = {
    "protect()": { protect: {} },
    "destroy: true": { each: (res) => watch(res, { destroy: true }) },
  };
  const cases = Object.keys(ways).flatMap((way) => [[way, "halfClose"], [way, "reset"]]);
  test.for(cases)("closes the response under %s, after %s", async ([way, leave], { scene }) => {
    const { far, closed, res } = await upload(scene, ways[way]);
    expect(await within(QUIET, closed)).toBe("nothing");
    await far[leave]();
    // Bun 1.4 does not publish its requests, and by itself sees only a reset.
    if (bun14 && way === "protect()" && leave === "halfClose") {
      return expect(await within(3 * QUIET, closed)).toBe("nothing");
    }
    await closed;
    expect(res.writableEnded).toBe(false);
  });

  test("can still be read afterwards, as far as without protect()", async ({ scene }) => {
    const [bare, guarded] = await Promise.all([{}, { protect: {} }].map(async (way) => {
      const { far, req, closed } = await upload(scene, way, post(400 * KiB));
      await far.halfClose();
      await (way.protect && !bun14 ? closed : sleep(QUIET));
      let size = 0;
      req.on("data", (chunk) => size += chunk.length).on("error", () => {});
      await eventually(() => req.readableEnded || req.destroyed);
      return size;
    }));
    expect(guarded).toBeGreaterThanOrEqual(Math.max(bare, 1));
  });

  test("does not take apart a pipe into the response", async ({ scene }) => {
    const source = new PassThrough();
    const { far } = await upload(scene, { protect: {}, each: (res) => source.pipe(res) });
    await far.halfClose();
    await sleep(2 * QUIET);
    source.end("whole");
    expect(await far.receive("whole")).toContain("whole");
  });

  test("is not cut off while that is being read", async ({ scene }) => {
    const { far, req, protection } = await upload(
      scene,
      { protect: {} },
      head("POST", "/", 400 * KiB),
    );
    const chunks = [];
    const reading = once(req, "end");
    await sleep(QUIET);
    await far.halfClose();
    req.on(
      "data",
      (chunk) => (chunks.push(chunk), req.pause(), setTimeout(() => req.resume(), 20)),
    );
    await Promise.race([reading, once(req, "close")]).catch(() => {});
    // The server itself drops what it has buffered when it comes to the FIN, and Bun buffers all.
    expect(parseInt(digest(chunks))).toBeGreaterThan(runtime === "bun" ? 0 : 250 * KiB);
    await sleep(QUIET);
    expect(protection.lost).toEqual([]);
  });

  test.for([{ destroy: false }, { filter: () => false }])(
    "stays open with %o",
    async (protect, { scene }) => {
      const { far, req, protection } = await upload(scene, { protect });
      await far.halfClose();
      if (!protect.filter && !bun14) await eventually(() => protection.lost.length > 0);
      await sleep(2 * QUIET);
      expect(req.socket.destroyed).toBe(false);
    },
  );
});
