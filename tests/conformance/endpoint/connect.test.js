// connect() fails in the same words on every runtime.

import { getEventListeners } from "node:events";
import { describe, expect } from "vitest";
import { connect } from "../../../mod.ts";
import { ca, expiredTls, serverTls } from "../../support/certificates.js";
import { rejection, test, text } from "../../support/harness.js";
import { listening, LOOPBACK } from "../../support/pairs.js";

async function greet(connection) {
  await connection.write("hello");
  await connection.read();
}

describe.concurrent("connect", () => {
  const places = {
    IPv4: () => ({}),
    IPv6: () => ({ hostname: "::1" }),
    Unix: (scene) => ({ path: scene.path() }),
  };
  test.for(Object.keys(places))("reaches a listener over %s", async (place, { scene }) => {
    const { address } = await listening(scene, places[place](scene), greet);
    const connection = await connect(address);
    expect(text(await connection.read())).toBe("hello");
    expect(connection.remoteAddress).toEqual(address);
    expect(await connection.close()).toEqual({ clean: true });
  });

  test("a port that nobody listens on gives ECONNREFUSED", async ({ scene }) => {
    // The local end of a connection: a port that is taken, so no other test can listen there.
    const held = await connect((await listening(scene, {}, greet)).address);
    scene.defer(() => held.abort());
    const error = await rejection(connect(held.localAddress));
    expect(error.code).toBe("ECONNREFUSED");
    expect(error.message).toContain(`127.0.0.1:${held.localAddress.port}`);
  });

  test("a missing socket file gives ENOENT", async ({ scene }) => {
    expect((await rejection(connect({ path: scene.path() }))).code).toBe("ENOENT");
  });

  test("an unknown name gives ENOTFOUND", async ({ scene }) => {
    // Where nothing but loopback exists, the query cannot leave the machine.
    scene.needsIsolation();
    const error = await rejection(connect({ hostname: "hangup.invalid", port: 7 }));
    expect(error.code).toBe("ENOTFOUND");
  });

  test.for([
    ["ERR_TLS_CERT_UNTRUSTED", serverTls, true],
    ["ERR_TLS_CERT_ALTNAME_INVALID", serverTls, { ca, servername: "other.test" }],
    ["CERT_HAS_EXPIRED", expiredTls, { ca }],
    ["ERR_TLS_HANDSHAKE", undefined, { ca }],
  ])("TLS is always verified: %s", async ([code, served, tls], { scene }) => {
    const { address } = await listening(scene, { tls: served }, (c) => c.write("no TLS\r\n\r\n"));
    expect((await rejection(connect({ ...address, tls }))).code).toBe(code);
  });

  test("TLS accepts the name that servername gives", async ({ scene }) => {
    const { address } = await listening(scene, { tls: serverTls }, greet);
    const tls = { ca: [new TextEncoder().encode(ca)], servername: "localhost" };
    const connection = await connect({ ...address, tls });
    expect(text(await connection.read())).toBe("hello");
    expect(await connection.close()).toEqual({ clean: true });
  });

  test("a signal that has aborted rejects with its reason", async ({ scene }) => {
    const listener = await listening(scene, {}, greet);
    const signal = AbortSignal.abort("no");
    expect(await rejection(connect({ ...listener.address, signal }))).toBe("no");
    expect(listener.connections).toBe(0);
  });

  test("a signal ends a handshake that has stalled, and its socket", async ({ scene }) => {
    const far = scene.peer();
    const controller = new AbortController();
    const address = await far.listen(LOOPBACK);
    const failing = rejection(connect({ ...address, tls: { ca }, signal: controller.signal }));
    await far.receive(1);
    controller.abort("no");
    expect(await failing).toBe("no");
    expect((await far.ended()).ending).toMatch(/fin|reset/);
    expect(getEventListeners(controller.signal, "abort")).toEqual([]);
  });

  test("a handshake that stalls for peerTimeout gives ETIMEDOUT", async ({ scene }) => {
    const address = await scene.peer().listen(LOOPBACK);
    const error = await rejection(connect({ ...address, tls: { ca }, peerTimeout: 2000 }));
    expect(error.code).toBe("ETIMEDOUT");
  });
});
