// The kernel detector never mistakes one socket for another.

import net from "node:net";
import { expect } from "vitest";
import { watch } from "../../../mod.ts";
import { socketsOnPort } from "../../../scripts/common/descriptors.js";
import { eventually, sleep, test } from "../../support/harness.js";
import { serve } from "../../support/pairs.js";
import { queue } from "../../support/servers.js";
import { find } from "../../support/socket_options.js";

test("a number that was closed and reused is not blamed or tuned", async ({ scene }) => {
  scene.needsKernel();
  const { push, next } = queue();
  const address = await serve(scene, net.createServer({ allowHalfOpen: true }, push));
  const first = await scene.client(address);
  const old = await next();
  const held = find({ remote: { ...address, port: first.ports[0] }, local: address });
  const heard = [];
  held.listen(true, () => heard.push("blamed"));
  expect(held.condition()).toBe("open");
  await new Promise((resolve) => old.once("close", resolve).destroy());

  // The lowest free number is given out first, so one of these has the old one.
  const heirs = [];
  for (let i = 0; i < 8; i++) {
    heirs.push({ far: await scene.client(address), socket: await next() });
  }
  held.withOptions((options) => options.set("keepAlive", 1));
  held.reset();
  expect([held.condition(), held.sample()]).toEqual([undefined, undefined]);
  const rows = socketsOnPort(address.port).filter(({ remotePort }) =>
    heirs.some(({ far }) => far.ports[0] === remotePort)
  );
  expect(rows.map(({ timer }) => timer)).toEqual(Array(8).fill(0));

  // The heirs can be found, though the old hold was never released.
  const watches = heirs.map(({ socket }) => watch(socket));
  expect(watches.map((peer) => peer.tcpInfo().state)).toEqual(Array(8).fill("ESTABLISHED"));
  for (const { far } of heirs) await far.reset();
  await eventually(() => watches.every((peer) => peer.closeInfo));
  await sleep(50);
  expect(heard).toEqual([]);
  held.release();
});

test("sockets that share a remote end are told apart, or left alone", async ({ scene }) => {
  scene.needsKernel();
  const address = await serve(scene, net.createServer());
  const [one, other] = await Promise.all([1, 2].map(() =>
    new Promise((resolve) => {
      const socket = net.connect(address.port, address.hostname, () => resolve(socket));
      scene.defer(() => socket.destroy());
    })
  ));
  other.write("x");
  const hold = (socket) => find({ remote: address, local: { port: socket.localPort } });
  const holds = [hold(one), hold(other)];
  await eventually(() => holds[1].sample().bytesAcked === holds[0].sample().bytesAcked + 1);
  expect(find({ remote: address })).toBe(undefined);
  for (const held of holds) held.release();
});
