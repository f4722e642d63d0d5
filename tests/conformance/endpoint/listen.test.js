// One peer's trouble, or one handler's, is no other's.

import { expect } from "vitest";
import { connect, listen } from "../../../mod.ts";
import { serverTls } from "../../support/certificates.js";
import {
  deferred,
  eventually,
  isEchoed,
  loggedErrors,
  rejection,
  runtime,
  sleep,
  test,
  text,
} from "../../support/harness.js";
import { listening } from "../../support/pairs.js";

async function echoUnlessBoom(connection) {
  for await (const chunk of connection) {
    if (text(chunk) === "boom") throw new Error("boom");
    await connection.write(chunk);
  }
}

test("listen binds loopback unless told otherwise", async ({ scene }) => {
  const listener = await listen({ port: 0 }, () => {});
  scene.defer(() => listener.close());
  expect(listener.address).toEqual({ hostname: "127.0.0.1", port: expect.any(Number) });
});

test.for(["port", "path"])("a %s that is taken gives EADDRINUSE", async (kind, { scene }) => {
  const where = kind === "path" ? { path: scene.path() } : {};
  const { address } = await listening(scene, where, echoUnlessBoom);
  expect((await rejection(listen(address, () => {}))).code).toBe("EADDRINUSE");
  expect(await isEchoed(await scene.client(address))).toBe(true);
});

test("a handler that throws aborts its own connection, and goes to onError", async ({ scene }) => {
  const { promise, resolve } = deferred();
  const onError = (error, connection) => resolve([error.message, connection.closeInfo.reason]);
  const { address } = await listening(scene, { onError }, echoUnlessBoom);
  const [good, bad] = [await scene.client(address), await scene.client(address)];
  await bad.send("boom");
  expect(await promise).toEqual(["boom", "local"]);
  await bad.ended();
  expect(await isEchoed(good)).toBe(true);
});

test("by default a handler's error is logged, but a HangupError is not", async ({ scene }) => {
  const logged = loggedErrors(scene);
  const listener = await listening(scene, {}, echoUnlessBoom);
  const leaver = await scene.client(listener.address);
  await isEchoed(leaver);
  await leaver.reset();
  await eventually(() => listener.connections === 0);
  const bad = await scene.client(listener.address);
  await bad.send("boom");
  await bad.ended();
  expect(logged.map(([, error]) => error.message)).toEqual(["boom"]);
});

test("a handler's HangupError is dropped only if it is about its own connection", async ({ scene }) => {
  const backend = await listening(
    scene,
    {},
    async (it) => String(await it.read()) === "1" && it.abort(),
  );
  const errors = [];
  let ended = 0;
  const listener = await listening(
    scene,
    { onError: (error) => errors.push(error) },
    async (own) => {
      const wish = text(await own.read());
      const upstream = await connect({ ...backend.address, signal: own.signal });
      await own.write("!");
      try {
        if (wish === "the backend resets") await upstream.write(new Uint8Array([1]));
        if (wish === "the listener closes") await sleep(50_000, 0, { signal: listener.closing });
        if (wish === "it writes too late") await own.closeWrite().then(() => own.write("late"));
        await upstream.read();
      } finally {
        ended++;
      }
    },
  );
  const wishes = [
    "the backend resets",
    "the client resets",
    "it writes too late",
    "the listener closes",
  ];
  for (const [i, wish] of wishes.entries()) {
    const far = await scene.client(listener.address);
    await far.send(wish);
    await far.receive(1);
    if (wish === "the client resets") await far.reset();
    if (wish === "the listener closes") listener.close();
    await eventually(() => ended > i);
  }
  expect(errors.map(({ info }) => info.reason)).toEqual(["reset"]);
});

test("an onError that throws is logged, and the listener goes on", async ({ scene }) => {
  const logged = loggedErrors(scene);
  const onError = () => Promise.reject(new Error("worse"));
  const { address } = await listening(scene, { onError }, echoUnlessBoom);
  await (await scene.client(address)).send("boom");
  await eventually(() => logged.length > 0);
  expect(logged[0][1].message).toBe("worse");
  expect(await isEchoed(await scene.client(address))).toBe(true);
});

test("failed and stalled handshakes neither stop nor delay a TLS listener", async ({ scene }) => {
  const errors = [];
  const options = { tls: serverTls, onError: (error) => errors.push(error) };
  const listener = await listening(scene, options, echoUnlessBoom);
  const mute = await scene.client(listener.address);
  const garbled = await scene.client(listener.address);
  await garbled.send("GET / HTTP/1.1\r\n\r\n");
  await garbled.ended();
  await (await scene.client(listener.address)).reset();
  await rejection(connect({ ...listener.address, tls: true }));
  expect(await isEchoed(await scene.client(listener.address, { secure: true }))).toBe(true);
  expect(await mute.state()).toEqual({ size: 0 });
  expect(errors).toEqual([]);
});

test("a handler can abort in the callback that ends the handshake", async ({ scene }) => {
  const { address } = await listening(scene, { tls: serverTls }, (c) => c.abort());
  for (let i = 0; i < 10; i++) {
    const far = await scene.client(address, { secure: true });
    expect((await far.ended()).ending).toMatch(/fin|reset/);
  }
});

test("a handshake that stalls is dropped in the end", async ({ scene }) => {
  const listener = await listening(scene, { tls: serverTls, idleTimeout: 100 }, () => {});
  const mute = await scene.client(listener.address);
  expect((await mute.ended()).ending).toMatch(/fin|reset/);
  expect(listener.connections).toBe(0);
});

test.for([false, true])(
  "a peer that resets at once is a reset (TLS: %s)",
  async (secure, { scene }) => {
    const endings = [];
    const tls = secure ? serverTls : undefined;
    const listener = await listening(scene, { tls }, async (connection) => {
      endings.push((await connection.closed).reason);
    });
    for (let i = 0; i < 20; i++) {
      await scene.peer().connectAnd("reset", listener.address, { secure });
    }
    // Those that were gone before they were accepted may go unseen. This one cannot.
    const last = await scene.client(listener.address, { secure });
    await last.send("x");
    await eventually(() => listener.connections === 1);
    await last.reset();
    await eventually(() => listener.connections === 0);
    // Deno's TLS drops the error of the write that ends its handshake, and then finds an end.
    const mistaken = secure && runtime === "deno" ? "eof" : undefined;
    expect(new Set(endings.filter((reason) => reason !== mistaken))).toEqual(new Set(["reset"]));
  },
);
