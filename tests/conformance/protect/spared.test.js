// At the least budget that has the promise: what an outage must not end, and what it must in time.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { describe, expect } from "vitest";
import { dropPackets } from "../../../scripts/common/outages.js";
import { sleep, test } from "../../support/harness.js";
import { report } from "../../support/programs.js";
import { protectPeer } from "../../support/protection.js";

const BUDGET = 10_000;
let hosts = 0;

/** A client of an echo server that has a loopback address, and so a route, of its own. */
async function echoing(scene, options) {
  scene.needsKernel();
  scene.needsIsolation();
  const host = `127.66.0.${++hosts}`;
  const server = net.createServer((socket) => {
    scene.defer(() => socket.destroy());
    socket.on("error", () => {}).pipe(socket);
  });
  await once(server.listen(0, host), "listening");
  scene.defer(() => server.close());
  const { port } = server.address();
  const { lost } = protectPeer(scene, port, { peerTimeout: BUDGET, ...options });
  const socket = net.connect({ port, host, localAddress: "127.0.0.1" });
  scene.defer(() => socket.destroy());
  const fate = new Promise((resolve) => {
    socket.on("data", () => resolve("answered")).on("error", () => resolve("failed"));
  });
  await once(socket, "connect");
  const route = (verb) =>
    execFileSync("ip", ["route", verb, "unreachable", host, "table", "local"]);
  return { socket, fate, lost, route, drop: (ms) => dropPackets(socket.localPort, port, ms) };
}

describe.concurrent("an outage under half the budget", () => {
  const moments = [1100, 1900].flatMap((quiet) => [0, 900, 1600].map((wait) => [quiet, wait]));
  test.for(moments)(
    "after %d ms of quiet, with a write %d ms in",
    async ([quiet, wait], { scene }) => {
      const { socket, fate, lost, drop } = await echoing(scene);
      await sleep(quiet);
      await drop(0.49 * BUDGET);
      await sleep(wait);
      socket.write("query");
      expect([await fate, lost]).toEqual(["answered", []]);
    },
  );
});

describe.concurrent("with no route", () => {
  test("a query fails within the budget", async ({ scene }) => {
    const { socket, fate, route } = await echoing(scene);
    await sleep(1000);
    route("add");
    scene.defer(() => route("del"));
    socket.write("query");
    const late = sleep(1.25 * BUDGET).then(() => sleep(5)).then(() => sleep(5, "too late"));
    expect(await Promise.race([fate, late])).toBe("failed");
  });

  test("a trial run reports, and its probes do not make the kernel end the socket", async ({ scene }) => {
    const { socket, fate, lost, route } = await echoing(scene, { destroy: false });
    await sleep(1000);
    route("add");
    await sleep(1.7 * BUDGET);
    socket.write("query");
    await sleep(2000);
    route("del");
    expect([await fate, lost.length]).toEqual(["answered", 1]);
  });
});

test.concurrent("the clients of a server whose accept queue is full are spared", async ({ scene }) => {
  scene.needsKernel();
  scene.needsIsolation();
  expect(await report(scene, "full_accept_queue")).toEqual({ answered: 30, lost: 0 });
});
