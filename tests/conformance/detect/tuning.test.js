// No socket option of Hangup's harms a live peer, or outlasts its reason.

import { describe, expect } from "vitest";
import { watch } from "../../../mod.ts";
import { eventually, kernelModes, QUIET, sleep, test } from "../../support/harness.js";
import { LOOPBACK, nodeSocket, pairs } from "../../support/pairs.js";
import { digest, MiB, pattern } from "../../../scripts/common/pattern.js";
import { start } from "../../support/programs.js";
import { PEER_TIMEOUT, reportedInTime } from "../../support/silence.js";
import { optionsOf, withOptions } from "../../support/socket_options.js";

const whole = { ending: "fin", received: digest(pattern(MiB)) };
/** With back-off capped at one second, the kernel drops a closed socket's output well within this. */
const PAUSE = 5000;

const ownersCalls = {
  "nothing": () => {},
  "on, with a long delay": (socket) => socket.setKeepAlive(true, 60_000),
  "on, with no delay": (socket) => socket.setKeepAlive(true),
  "on and then off": (socket) => socket.setKeepAlive(true, 60_000).setKeepAlive(false),
};
const calls = Object.keys(ownersCalls);
const tuned = (socket) => eventually(() => optionsOf(socket).keepIdle < 60);

describe.concurrent("the owner's keepalive", () => {
  const cases = kernelModes.flatMap((kernel) =>
    calls.flatMap((call) => ["before", "during"].map((when) => ({ kernel, call, when })))
  );
  test.for(cases)(
    "$call, $when a watch, stands after it. Kernel: $kernel",
    async (c, { scene }) => {
      scene.needsKernel();
      const [bare, { socket }] = [await nodeSocket(scene), await nodeSocket(scene)];
      ownersCalls[c.call](bare.socket);
      if (c.when === "before") ownersCalls[c.call](socket);
      const peer = watch(socket, { kernel: c.kernel });
      await tuned(socket);
      if (c.when === "during") ownersCalls[c.call](socket);
      peer.stop();
      // Without the kernel detector, only the switch and the delay can be set.
      const { keepAlive, keepIdle } = optionsOf(bare.socket);
      if (c.kernel) expect(optionsOf(socket)).toEqual(optionsOf(bare.socket));
      else {expect([optionsOf(socket).keepAlive, optionsOf(socket).keepIdle]).toEqual([
          keepAlive,
          keepIdle,
        ]);}
    },
  );

  test.for(calls)("%s does not hide a vanished peer", async (call, { scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    const peer = watch(socket, { peerTimeout: PEER_TIMEOUT });
    await tuned(socket);
    ownersCalls[call](socket);
    await far.vanish();
    await reportedInTime(peer);
  });

  test("with a short TCP_USER_TIMEOUT, ours stays off, since it would kill", async ({ scene }) => {
    scene.needsKernel();
    const { socket } = await nodeSocket(scene);
    withOptions(socket, (options) => options.set("userTimeout", 1000));
    watch(socket);
    await sleep(QUIET);
    expect(optionsOf(socket).keepAlive).toBe(0);
  });
});

describe.concurrent("several watches", () => {
  test.for(kernelModes)(
    "the settings follow those that remain. Kernel: %s",
    async (kernel, { scene }) => {
      scene.needsKernel();
      const { socket } = await nodeSocket(scene);
      const untouched = optionsOf(socket);
      const pool = watch(socket, { peerTimeout: 45_000, kernel });
      await tuned(socket);
      const patient = optionsOf(socket);
      const query = watch(socket, { peerTimeout: 3000, kernel });
      await eventually(() => optionsOf(socket).keepIdle === 1);
      query.stop();
      expect(optionsOf(socket)).toEqual(patient);
      pool.stop();
      expect(optionsOf(socket)).toEqual(untouched);
    },
  );

  test("silence from before the peer was asked is not counted", async ({ scene }) => {
    scene.needsKernel();
    scene.needsIsolation();
    const { socket, far } = await nodeSocket(scene);
    await sleep(1.25 * PEER_TIMEOUT);
    await far.vanish(PEER_TIMEOUT / 4);
    socket.write("x");
    const peer = watch(socket, { peerTimeout: PEER_TIMEOUT });
    expect(await Promise.race([peer.closed, sleep(1.5 * PEER_TIMEOUT)])).toBe(undefined);
    expect(await far.receive(1)).toBe("x");
  });
});

describe.concurrent("a live peer that pauses gets all that the kernel held", () => {
  const sockets = pairs.filter(({ unix, streams }) => !unix && !streams);

  test.for(sockets)("after close() has given up: $name", async (kind, { scene }) => {
    const { near, far } = await kind.open(scene, { peerTimeout: 2000, closeTimeout: 500 });
    await far.stall();
    await near.write(pattern(MiB));
    await sleep(2500);
    expect(await near.close()).toEqual({ clean: false });
    await sleep(PAUSE);
    await far.resume();
    expect(await far.ended()).toEqual(whole);
  });

  test("after the process has exited", async ({ scene }) => {
    const server = start(scene, "tests/programs/exits_with_output.js");
    const far = await scene.client({ ...LOOPBACK, port: Number(await server.printed(/\d+/)) });
    await far.stall();
    await far.send("go");
    expect((await server.finished).code).toBe(0);
    await sleep(PAUSE);
    await far.resume();
    expect(await far.ended()).toEqual(whole);
  });
});
