// adopt() takes sockets in whatever state it finds them.

import { once } from "node:events";
import net from "node:net";
import { expect } from "vitest";
import { adopt } from "../../../mod.ts";
import { readAll, runtime, test, text } from "../../support/harness.js";
import { LOOPBACK, nodeSocket } from "../../support/pairs.js";
import { digest, KiB, pattern } from "../../../scripts/common/pattern.js";

test("a socket that its owner destroyed is reported at once", async ({ scene }) => {
  const { socket } = await nodeSocket(scene);
  socket.destroy();
  expect(adopt(socket).closeInfo.reason).toBe("local");
});

test("a socket that was reset is reported at once", async ({ scene }) => {
  const { socket, far } = await nodeSocket(scene);
  const failed = once(socket.resume(), "error");
  await far.reset();
  await failed;
  expect(adopt(socket).closeInfo.reason).toBe("reset");
});

test("a socket whose end was read is reported at once", async ({ scene }) => {
  const { socket, far } = await nodeSocket(scene);
  const ended = once(socket.resume(), "end");
  await far.halfClose();
  await ended;
  const near = adopt(socket);
  expect(near.closeInfo.reason).toBe("eof");
  expect(await near.read()).toBe(null);
});

test("what a paused socket had buffered is not lost", async ({ scene }) => {
  const { socket, far } = await nodeSocket(scene);
  const buffered = once(socket, "readable");
  await far.send(KiB);
  await far.halfClose();
  await buffered;
  expect(await readAll(adopt(socket))).toEqual({ received: digest(pattern(KiB)), ending: "end" });
});

test("a socket can be adopted while it connects", async ({ scene }) => {
  const far = scene.peer();
  const { port } = await far.listen(LOOPBACK);
  const near = adopt(net.connect(port, "127.0.0.1"));
  scene.defer(() => near.abort());
  await near.write("early");
  await far.accepted();
  expect(await far.receive(5)).toBe("early");
  expect(near.remoteAddress).toEqual({ hostname: "127.0.0.1", port });
});

test("a socket that fails to connect gives an error with its cause", async ({ scene }) => {
  const near = adopt(net.connect(scene.path()));
  expect(await near.closed).toMatchObject({ reason: "error", cause: { code: "ENOENT" } });
});

test("a socket cannot be adopted twice, or with an encoding", async ({ scene }) => {
  const first = await nodeSocket(scene);
  adopt(first.socket);
  expect(() => adopt(first.socket)).toThrow(/adopted already/);
  const second = await nodeSocket(scene);
  expect(() => adopt(second.socket.setEncoding("utf8"))).toThrow(/readableEncoding/);
});

test("two stream pairs carry data, a half-close and a reset", async () => {
  const [there, back] = [new TransformStream(), new TransformStream()];
  const a = adopt({ readable: back.readable, writable: there.writable }, { allowHalfOpen: true });
  const b = adopt({ readable: there.readable, writable: back.writable }, { allowHalfOpen: true });
  await a.write("ping");
  await a.closeWrite();
  expect(text(await b.read())).toBe("ping");
  expect(await b.read()).toBe(null);
  b.abort();
  expect((await a.closed).reason).toBe("reset");
});

test("a stream pair that is locked, or gives something other than bytes, is named", async () => {
  const locked = new TransformStream();
  locked.readable.getReader();
  expect(() => adopt(locked)).toThrow(/locked/);
  const readable = new ReadableStream({ start: (controller) => controller.enqueue(7) });
  const { reason, cause } = await adopt({ readable, writable: new WritableStream() }).closed;
  expect([reason, cause.message]).toEqual(["error", expect.stringMatching(/Uint8Array.*7/)]);
});

if (runtime === "deno") {
  test("a Deno.Conn that its owner closed is reported", async ({ scene }) => {
    const far = scene.peer();
    const conn = await Deno.connect(await far.listen(LOOPBACK));
    conn.close();
    expect((await adopt(conn).closed).reason).toBe("local");
  });
}
