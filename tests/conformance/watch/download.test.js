// The watch of an outgoing request's response says whether its body arrived, and changes nothing.

import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { PassThrough } from "node:stream";
import fc from "fast-check";
import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { KiB } from "../../../scripts/common/pattern.js";
import { ca } from "../../support/certificates.js";
import { bun14, eventually, QUIET, runtime, sleep, test } from "../../support/harness.js";
import { LOOPBACK, serve } from "../../support/pairs.js";
import { PEER_TIMEOUT, reportedInTime } from "../../support/silence.js";

const FRAMINGS = {
  length: (size) => `Content-Length: ${size}\r\n\r\n`,
  chunks: (size) => `Transfer-Encoding: chunked\r\n\r\n${size.toString(16)}\r\n`,
  trailers: (size) => FRAMINGS.chunks(size),
  close: () => "Connection: close\r\n\r\n",
};
const ENDS = { chunks: "\r\n0\r\n\r\n", trailers: "\r\n0\r\nDigest: 1\r\n\r\n" };

/** Gets a response's head from a far end that speaks HTTP by hand. Nothing reads the body. */
async function download(scene, { secure, framing, size }, onResponse) {
  const far = scene.peer();
  const { port } = await far.listen(LOOPBACK, { secure });
  const client = secure ? https : http;
  const agent = new client.Agent({ keepAlive: true, ca });
  scene.defer(() => agent.destroy());
  const request = client.get({ host: "127.0.0.1", port, agent }).on("error", () => {});
  const response = new Promise((resolve) =>
    request.on("response", (res) => resolve({ res, peer: onResponse?.(res) }))
  );
  await far.accepted();
  await far.receive("\r\n\r\n");
  await far.send(`HTTP/1.1 200 OK\r\n${FRAMINGS[framing](size)}`);
  far.ports = [request.socket.localPort, port];
  return { far, agent, ...await response };
}

async function play(scene, plan, onResponse) {
  const { far, res, peer, agent } = await download(scene, plan, onResponse);
  const outcome = { bytes: 0, ending: undefined };
  const over = new Promise((resolve) => res.on("close", resolve));
  res.on("error", () => outcome.ending ??= "error").on("end", () => outcome.ending ??= "end");
  const read = () => (res.on("data", (chunk) => outcome.bytes += chunk.length), over);
  if (!plan.paused) read();
  // Without a watch to make room, this waits for the reader.
  const sent = (async () => {
    await far.send(plan.size - plan.missing);
    if (plan.missing === 0 && ENDS[plan.framing]) await far.send(ENDS[plan.framing]);
    await sleep(100);
    if (plan.leaves) await far[plan.leaves]();
  })();
  const finish = () => (plan.paused ? read() : over).then(() => outcome);
  return { peer, res, agent, sent, finish };
}

const plans = fc.sample(
  fc.record({
    secure: fc.boolean(),
    framing: fc.constantFrom(...Object.keys(FRAMINGS)),
    size: fc.constantFrom(10, 20 * KiB, 100 * KiB, 131_000, 200 * KiB, 600 * KiB),
    missing: fc.constantFrom(0, 0, 1, 9),
    leaves: fc.constantFrom(undefined, "close", "close", "halfClose", "reset"),
    paused: fc.constantFrom(true, true, true, false),
  }),
  { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.DOWNLOADS ?? 120) },
).map((plan) => ({
  ...plan,
  missing: plan.framing === "close" ? 0 : plan.missing,
  leaves: plan.leaves ?? (plan.missing > 0 || plan.framing === "close" ? "close" : undefined),
}));

/** The known limit: under TLS, what is behind unread input can be seen only after a FIN. */
const isHidden = ({ secure, paused, size, leaves }) =>
  secure && paused && size > 10 && (leaves === undefined || leaves === "reset");

test.concurrent.for(plans)("%j", async (plan, { scene }) => {
  scene.needsKernel();
  const [bare, watched] = await Promise.all([play(scene, plan), play(scene, plan, watch)]);
  await watched.sent;
  const early = await Promise.race([watched.peer.closed, sleep(isHidden(plan) ? QUIET : 20_000)]);
  if (!isHidden(plan)) expect(early, "while it is unread").toBeDefined();
  // Even bare, Deno's TLS can lose a FIN behind unread input, and a reader that needs it then hangs.
  const needsFin = plan.leaves !== "reset" && (plan.missing > 0 || plan.framing === "close");
  if (runtime === "deno" && plan.secure && plan.paused && plan.size > 10 && needsFin) {
    return expect(early.reason).toBe(plan.missing > 0 ? "eof" : "complete");
  }
  const [expected, outcome] = await Promise.all([bare.finish(), watched.finish()]);
  const { reason } = await watched.peer.closed;

  // What a runtime drops at a reset or at a cut depends on how far it had read, even bare.
  const whole = plan.missing === 0 && !(plan.framing === "close" && plan.leaves === "reset");
  if (whole && plan.leaves !== "reset") {
    expect([outcome, expected]).toEqual(Array(2).fill({ bytes: plan.size, ending: "end" }));
  }
  if (plan.missing > 0) expect([outcome.ending, expected.ending]).toEqual(["error", "error"]);
  const loss = plan.leaves === "reset" ? "reset" : "eof";
  const wasDropped = plan.leaves === "reset" && outcome.ending === "error";
  expect(whole ? ["complete", ...wasDropped ? [loss] : []] : [loss]).toContain(reason);
});

describe.concurrent("a download", () => {
  const cut = { framing: "length", size: 400 * KiB, missing: 1, leaves: "close", paused: true };

  test("with destroy, one that is cut frees its agent's socket and gives an error", async ({ scene }) => {
    scene.needsKernel();
    const { agent, finish, res } = await play(scene, cut, (res) => watch(res, { destroy: true }));
    await eventually(() => res.destroyed && Object.keys(agent.sockets).length === 0);
    expect((await finish()).ending).toBe("error");
  });

  test("with destroy, one that is whole stays readable", async ({ scene }) => {
    scene.needsKernel();
    const { peer, sent, finish } = await play(
      scene,
      { ...cut, missing: 0 },
      (res) => watch(res, { destroy: true }),
    );
    await Promise.all([peer.closed, sent]).then(() => sleep(QUIET));
    expect(await finish()).toEqual({ bytes: cut.size, ending: "end" });
  });

  test("a TLS server that ends a little short behind a large input is reported", async ({ scene }) => {
    scene.needsKernel();
    const { far, peer, res } = await download(scene, { ...cut, secure: true }, watch);
    far.send(cut.size - 1).then(() => far.halfClose());
    await sleep(400);
    res.on("error", () => {}).resume();
    expect((await peer.closed).reason).toBe("eof");
  });

  test("a stream that imitates the response, as got's does, stands for the real one", async ({ scene }) => {
    const imitate = ({ statusCode, headers, socket, req }) =>
      Object.assign(new PassThrough(), { statusCode, headers, socket, req, complete: false });
    const { far, peer } = await download(scene, { framing: "length", size: 10 }, (res) => {
      const imitation = imitate(res.on("error", () => {}));
      res.on("data", () => imitation.write("decompressed, and so much longer"));
      return watch(imitation);
    });
    await far.send(5);
    await far.close();
    expect((await peer.closed).reason).toBe("eof");
  });

  test("a server that vanishes is found", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { far, peer } = await download(
      scene,
      { framing: "chunks", size: 400 * KiB },
      (res) => watch(res, { peerTimeout: PEER_TIMEOUT }),
    );
    await far.send(300 * KiB);
    await sleep(QUIET);
    await far.vanish();
    await reportedInTime(peer);
    expect(peer.closeInfo.reason).toBe("timeout");
  });

  test("its owner's destroy is local, also to a watch that comes after it", async ({ scene }) => {
    const { res, peer } = await download(scene, cut, watch);
    res.on("error", () => {}).destroy();
    expect([(await peer.closed).reason, (await watch(res).closed).reason]).toEqual([
      "local",
      // A known gap of that version.
      bun14 ? "eof" : "local",
    ]);
  });

  test("it leaves nothing on a pooled socket", async ({ scene }) => {
    const server = http.createServer((
      _req,
      res,
    ) => (res.write("a"), setTimeout(() => res.end(), 50)));
    const { port } = await serve(scene, server);
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    scene.defer(() => agent.destroy());
    const traces = [];
    for (const watched of [false, true, true]) {
      const [res] = await once(http.get({ host: "127.0.0.1", port, agent }), "response");
      const { socket } = res;
      const peer = watched && watch(res);
      await once(res.resume(), "close").then(() => sleep(10));
      if (watched) {
        expect([peer.closeInfo.reason, watch(res).closeInfo.reason]).toEqual([
          "complete",
          "complete",
        ]);
      }
      const listeners = ["end", "error", "close"].map((event) => socket.listenerCount(event));
      traces.push([socket.localPort, listeners, Object.hasOwn(socket, "push")]);
    }
    expect(traces).toEqual(Array(3).fill(traces[0]));
  });

  test("a server's req is still refused, with the way to res", async ({ scene }) => {
    const server = http.createServer();
    const far = await scene.client(await serve(scene, server));
    far.send("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    const [req] = await once(server, "request");
    expect(() => watch(req)).toThrow(/\(res, not req\)/);
  });
});
