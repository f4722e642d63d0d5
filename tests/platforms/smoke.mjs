// The installed package on another platform, with nothing but the runtime.
//
//   smoke.mjs [no-detector] [loss]
//
// "loss" drops all packets with nftables, so it is for a machine that has only loopback. PATIENCE
// stretches the waits, for an emulator.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import net from "node:net";
import { networkInterfaces, release, tmpdir } from "node:os";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { adoptServer, capabilities, connect, listen, pipeProcess, protect, watch } from "hangup";

const detector = !process.argv.includes("no-detector");
const windows = process.platform === "win32";
const patience = Number(process.env.PATIENCE ?? 1);
const settle = () => sleep(300 * patience);
const text = (bytes) => new TextDecoder().decode(bytes);

const dial = (port) =>
  net.connect({ port, host: "127.0.0.1", allowHalfOpen: true }).on("error", () => {});

/** A Connection, and the plain socket at its other end. */
async function pair(options) {
  let resolve;
  const promise = new Promise((accept) => resolve = accept);
  const { address } = await listen({ port: 0, ...options }, resolve);
  const far = dial(address.port);
  return { far, near: await promise };
}

/** Starts a server, dials it, sends `opening`, and gives the arguments of its first `event`. */
async function visit(server, event, opening) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  const far = dial(server.address().port);
  far.write(opening);
  return [far, ...await once(server, event)];
}

const upload = (size) =>
  `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000\r\n\r\n${"x".repeat(size)}`;

/** A sandbox may have nobody to reap an orphan, which then stays as a zombie. */
function isRunning(id) {
  try {
    return windows
      ? process.kill(id, 0)
      : !readFileSync(`/proc/${id}/stat`, "utf8").includes(") Z");
  } catch {
    return false;
  }
}

const cases = {
  "the detector is on or off as expected": () => assert.equal(capabilities().kernel, detector),

  async "a close behind unread data is seen"() {
    for (const [leave, reason] of [["end", "eof"], ["resetAndDestroy", "reset"]]) {
      const { near, far } = await pair();
      far.write(new Uint8Array(200_000));
      await settle();
      far[leave]();
      assert.equal((await near.closed).reason, reason);
    }
  },

  async "the staged close delivers all, over unread input"() {
    const { near, far } = await pair();
    let size = 0;
    far.on("data", ({ length }) => size += length).on("end", () => far.end()).write(
      new Uint8Array(99_000),
    );
    near.write(new Uint8Array(4 << 20));
    assert.deepEqual([await near.close(), size], [{ clean: true }, 4 << 20]);
  },

  async "a path works, up to this system's length"() {
    const path = windows ? `\\\\.\\pipe\\${"h".repeat(150)}` : `${tmpdir()}/hangup-${process.pid}`;
    await listen({ path }, (connection) => connection.write("hello"));
    assert.equal(text(await (await connect({ path })).read()), "hello");
  },

  async "a watch sees a reset behind unread data"() {
    const [far, socket] = await visit(net.createServer(), "connection", new Uint8Array(500_000));
    const peer = watch(socket);
    await settle();
    far.resetAndDestroy();
    assert.equal((await peer.closed).reason, "reset");
  },

  async "a watch sees a client leave a request"() {
    const [far, , res] = await visit(
      http.createServer(),
      "request",
      upload(detector ? 400_000 : 10),
    );
    const peer = watch(res);
    await settle();
    assert.equal(peer.tcpInfo()?.state, detector ? "ESTABLISHED" : undefined);
    far.end();
    assert.equal((await peer.closed).reason, "eof");
  },

  async "an adopted server answers and shuts down"() {
    const server = http.createServer();
    const listener = adoptServer(server);
    const [far, , res] = await visit(server, "request", "GET / HTTP/1.1\r\nHost: a\r\n\r\n");
    const [peer, closing] = [watch(res), listener.close({ timeout: Infinity })];
    res.end("whole");
    assert.match(
      String(await once(far.on("end", () => far.end()), "data")),
      /Connection: close[^]*whole/,
    );
    assert.deepEqual([await closing, (await peer.closed).reason], [{ forced: 0 }, "complete"]);
  },

  async "pipeProcess ends a shell's child"() {
    const { near, far } = await pair();
    const [command, args] = windows
      ? ["cmd.exe", ["/c", process.execPath, "sleeper.mjs"]]
      : ["sh", ["-c", "sleep 60 & echo $!; wait"]];
    const result = pipeProcess(near, command, args, {
      gracePeriod: 2000 * patience,
      stderr: "ignore",
    });
    const grandchild = parseInt(await once(far, "data"));
    assert.equal(isRunning(grandchild), true);
    far.resetAndDestroy();
    assert.equal((await result).endedFirst, "peer");
    await settle();
    assert.equal(isRunning(grandchild), false);
  },
};

if (windows) {
  cases["a batch file is refused in words"] = async () =>
    await assert.rejects(pipeProcess((await pair()).near, "npm.cmd"), /needs a shell.*cmd\.exe/);
}

if (process.argv.includes("loss")) {
  cases["silent loss is found, by a Connection and by protect()"] = async () => {
    assert.deepEqual(Object.keys(networkInterfaces()), ["lo"]);
    const peerTimeout = 4000;
    protect({ peerTimeout });
    const [idle, writing, stalled] = [
      await pair({ peerTimeout }),
      await pair({ peerTimeout }),
      await pair({ peerTimeout }),
    ];
    const [far, socket] = await visit(net.createServer(), "connection", "x");
    socket.on("error", () => {});
    stalled.near.write(new Uint8Array(16 << 20));
    await sleep(1.5 * peerTimeout);
    assert.deepEqual([idle, writing, stalled].filter(({ near }) => near.closeInfo), []);
    execFileSync("nft", [
      "add table inet loss { chain drops { type filter hook input priority 0; drop; }; }",
    ]);
    const start = Date.now();
    writing.near.write("x");
    const endings = [idle, writing, stalled].map(({ near }) =>
      near.closed.then(({ reason }) => reason)
    );
    endings.push(once(far.resume(), "error").then(([{ code }]) => code));
    const timed = await Promise.all(endings.map(async (it) => [await it, Date.now() - start]));
    execFileSync("nft", ["delete table inet loss"]);
    console.log(
      `        idle, writing, zero window, protected: ${timed.map(([, ms]) => ms).join(", ")} ms`,
    );
    assert.deepEqual(timed.map(([ending]) => ending), [
      "timeout",
      "timeout",
      "timeout",
      "ETIMEDOUT",
    ]);
  };
}

let failed = 0;
for (const [name, run] of Object.entries(cases)) {
  const late = sleep(20_000 * patience).then(() => assert.fail("it did not end"));
  late.catch(() => {});
  try {
    await Promise.race([Promise.resolve().then(run), late]);
    console.log(`ok      ${name}`);
  } catch (error) {
    failed++;
    console.log(`FAILED  ${name}: ${error.message}`);
  }
}
const where = `${capabilities().runtime}, ${process.platform} ${release()} ${process.arch}`;
console.log(`smoke ${failed === 0 ? "passed" : "FAILED"}: ${where}`);
process.exit(failed === 0 ? 0 : 1);
