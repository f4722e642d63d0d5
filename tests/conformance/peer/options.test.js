// A bad argument is refused by name, before any socket is touched.

import { expect } from "vitest";
import { adopt, bunHandlers, connect, listen } from "../../../mod.ts";
import { rejection, test } from "../../support/harness.js";
import { listening, nodeSocket, tcpPair } from "../../support/pairs.js";

const bad = [
  [{ peerTimeout: 500 }, RangeError, '"peerTimeout" must be at least 2000 ms, received 500'],
  [{ peerTimeout: NaN }, RangeError, '"peerTimeout" must be at least 2000 ms, received NaN'],
  [{ peerTimeout: "5s" }, TypeError, '"peerTimeout" must be a number, received "5s"'],
  [{ readAhead: -1 }, RangeError, '"readAhead" must be a whole number of at least 0, received -1'],
  [{ readAhead: 1.5 }, RangeError, '"readAhead" must be a whole number'],
  [{ writeLimit: -1 }, RangeError, '"writeLimit" must be a whole number of at least 0'],
  [{ destroy: 1 }, TypeError, '"destroy" must be a boolean'],
  [{ idleTimeout: 0 }, RangeError, '"idleTimeout" must be at least 1 ms, received 0'],
  [{ lingerTimeout: -1 }, RangeError, '"lingerTimeout" must be at least 0 ms'],
  [{ closeTimeout: null }, TypeError, '"closeTimeout" must be a number, received null'],
  [{ allowHalfOpen: 1 }, TypeError, '"allowHalfOpen" must be a boolean, received 1'],
  [{ kernel: "no" }, TypeError, '"kernel" must be a boolean'],
  [{ signal: {} }, TypeError, '"signal" must be an AbortSignal, received an object'],
  [{ writeProbe: 100 }, TypeError, '"writeProbe" must be an object, received 100'],
  [{ writeProbe: {} }, TypeError, '"writeProbe.interval" must be a number, received undefined'],
  [{ writeProbe: { interval: 1, payload: 0 } }, TypeError, '"writeProbe.payload" must be a'],
];

const thrownBy = (call) => rejection(Promise.resolve().then(call));

test.for(bad)("every entry point refuses %j", async ([options, type, words], { scene }) => {
  const listener = await listening(scene, {}, () => {});
  const { socket } = await nodeSocket(scene);
  const before = socket.eventNames();
  for (
    const call of [
      () => listen({ port: 0, ...options }, () => {}),
      () => connect({ ...listener.address, ...options }),
      () => adopt(socket, options),
      () => bunHandlers(() => {}, options),
    ]
  ) {
    const error = await thrownBy(call);
    expect(error).toBeInstanceOf(type);
    expect(error.message).toContain(words);
  }
  expect(socket.eventNames()).toEqual(before);
  expect(listener.connections).toBe(0);
});

const none = () => {};
test.for([
  [TypeError, /Cannot listen: "options" must be an object/, () => listen(7000, none)],
  [TypeError, /"onConnection" must be a function/, () => listen({ port: 0 })],
  [TypeError, /"port" must be a number unless "path"/, () => listen({}, none)],
  [RangeError, /"port" must be .* 0 to 65535, received 65536/, () => listen({ port: 65536 }, none)],
  [RangeError, /Cannot connect: "port" .* 1 to 65535/, () => connect({ port: 0 })],
  [TypeError, /"port" must be left out/, () => connect({ path: "a", port: 1 })],
  [RangeError, /"path" must be at most \d+ bytes/, () => connect({ path: "a".repeat(257) })],
  [
    TypeError,
    /"host" must be .*same as "hostname"/,
    () => connect({ port: 1, host: "a", hostname: "b" }),
  ],
  [TypeError, /"port" must be a number, received "80a"/, () => connect({ port: "80a" })],
  [RangeError, /"port" must be .* received "70000"/, () => connect({ port: "70000" })],
  [TypeError, /"hostname" must be a non-empty string/, () => listen({ port: 0, hostname: "" })],
  [TypeError, /"tls.cert" must be PEM/, () => listen({ port: 0, tls: { cert: "a.pem" } }, none)],
  [RangeError, /"maxConnections"/, () => listen({ port: 0, maxConnections: 0 }, none)],
  [TypeError, /"deferAccept"/, () => listen({ port: 0, deferAccept: true }, none)],
  [TypeError, /"onError"/, () => listen({ port: 0, onError: "log" }, none)],
  [TypeError, /Cannot adopt: "socket" must be .*received null/, () => adopt(null)],
  [TypeError, /use bunHandlers/, () => adopt({ write: none })],
])("%o: %s", async ([type, words, call]) => {
  const error = await thrownBy(call);
  expect(error).toBeInstanceOf(type);
  expect(error.message).toMatch(words);
});

test("a bad argument to a method leaves the connection as it was", async ({ scene }) => {
  const { near, far } = await tcpPair(scene);
  expect((await rejection(near.write(7))).message).toMatch(/"data" must be a Uint8Array/);
  expect((await rejection(near.read({ signal: 7 }))).message).toMatch(/"signal"/);
  expect(() => near.onClose()).toThrow(TypeError);
  await near.write("fine");
  expect(await far.receive(4)).toBe("fine");
});
