// Options as people type them, and objects as people print them.

import { inspect } from "node:util";
import { describe, expect } from "vitest";
import { connect, HangupError, listen, watch } from "../../../mod.ts";
import { maxPathBytes } from "../../../runtimes/current.ts";
import { ca, serverTls } from "../../support/certificates.js";
import { rejection, test, text } from "../../support/harness.js";
import { listening, nodeSocket, tcpPair } from "../../support/pairs.js";
import { report } from "../../support/programs.js";

const greet = (connection) => connection.write("hello");

async function greeting(options) {
  const connection = await connect(options);
  return await connection.read().then(text).finally(() => connection.abort());
}

test("host, a port in digits and tls: false", async ({ scene }) => {
  const options = { hostname: undefined, host: "::1", port: "0", tls: false };
  const { address } = await listening(scene, options, greet);
  expect(address.hostname).toBe("::1");
  expect(await greeting({ host: "::1", port: `${address.port}` })).toBe("hello");
  expect(await greeting({ host: "[::1]", ...address })).toBe("hello");
});

describe.concurrent("TLS", () => {
  const forms = {
    "a byte-order mark": (pem) => `\ufeff${pem}`,
    "that mark as bytes": (pem) => Buffer.from(`\ufeff${pem}`),
    "indentation": (pem) => pem.replace(/^/gm, "    "),
    "\\n spelt out": (pem) => pem.replaceAll("\n", "\\n"),
    "CRLF": (pem) => pem.replaceAll("\n", "\r\n"),
    "spaces for line feeds": (pem) => pem.replaceAll("\n", " "),
    "other blocks beside it": (pem) =>
      `Bag Attributes\n${pem}${pem.includes("KEY") ? ca : serverTls.key}`,
  };
  test.for(Object.keys(forms))("PEM with %s works", async (name, { scene }) => {
    const tls = { cert: forms[name](serverTls.cert), key: forms[name](serverTls.key) };
    const { address } = await listening(scene, { tls }, greet);
    expect(await greeting({ ...address, tls: { ca: forms[name](ca) } })).toBe("hello");
  });

  test.for([
    ["cert", serverTls.cert.slice(0, 200), "no END line"],
    ["cert", serverTls.cert.replace(/\n.{64}\n(.{64})\n/, "\n$1\n"), "damaged CERTIFICATE"],
    ["cert", serverTls.key, "no CERTIFICATE block"],
    ["key", serverTls.key.replace(/\n.{4}/, "\n!!!!"), "damaged"],
    ["key", serverTls.key.replace(/(BEGIN|END) [A-Z ]+/g, "$1 ENCRYPTED PRIVATE KEY"), "encrypted"],
  ])("a broken %s is named (%#)", async ([name, pem, why]) => {
    const { message } = await rejection(
      listen({ port: 0, tls: { ...serverTls, [name]: pem } }, greet),
    );
    expect(message).toMatch(RegExp(`^Cannot listen: "tls.${name}" must be PEM, received .*${why}`));
  });

  test.for([{ requestCert: true }, { minVersion: "TLSv1.3" }, { ALPNProtocols: ["h2"] }])(
    "listen refuses %o",
    async (more) => {
      const { message } = await rejection(
        listen({ port: 0, tls: { ...serverTls, ca, ...more } }, greet),
      );
      expect(message).toMatch(RegExp(`"tls.${Object.keys(more)}" is not supported.*adopt`));
    },
  );

  test.for([{ rejectUnauthorized: false }, { cert: "x" }, { ciphers: "x" }])(
    "connect refuses %o",
    async (tls) => {
      const { message } = await rejection(connect({ port: 1, tls }));
      expect(message).toMatch(RegExp(`"tls.${Object.keys(tls)}" is not supported.*adopt`));
    },
  );

  test("options that change nothing are let through", async ({ scene }) => {
    const { address } = await listening(
      scene,
      { tls: { ...serverTls, ca, requestCert: false } },
      greet,
    );
    expect(await greeting({ ...address, tls: { ca, rejectUnauthorized: true } })).toBe("hello");
  });
});

test.for([["linux", 107], ["darwin", 103], ["win32", 256]])(
  "a path on %s has %i bytes",
  ([value, limit]) => {
    const real = Object.getOwnPropertyDescriptor(process, "platform");
    Object.defineProperty(process, "platform", { value, configurable: true });
    const found = maxPathBytes();
    Object.defineProperty(process, "platform", real);
    expect(found).toBe(limit);
  },
);

test("printing shows the addresses and the state", async ({ scene }) => {
  const shown = (object) =>
    (globalThis.Deno ?? globalThis.Bun ?? { inspect }).inspect(object).replace(/\s+/g, " ");
  const { near, far } = await tcpPair(scene);
  expect(shown(near)).toMatch(
    RegExp(`^Connection { state: .open.*remoteAddress.*port: ${far.ports[0]}`),
  );
  near.abort();
  expect(shown(near)).toMatch(/state: .closed.*reason: .local/);
  const { socket } = await nodeSocket(scene);
  expect(shown(watch(socket))).toMatch(
    RegExp(`^Watch { state: .watching.*port: ${socket.remotePort}`),
  );
  expect(shown(await listening(scene, {}, greet))).toMatch(/^Listener { address: .*connections: 0/);
});

test("instanceof HangupError keeps its meaning for other values and for subclasses", () => {
  class Mine extends HangupError {}
  const info = { reason: "eof", detectedBy: "read" };
  const values = [new Mine(info), new HangupError(info), new Error("no"), null, 1];
  expect(values.map((it) => it instanceof HangupError)).toEqual([true, true, false, false, false]);
  expect(values.map((it) => it instanceof Mine)).toEqual([true, false, false, false, false]);
});

test("two copies neither blind each other nor fail instanceof", async ({ scene }) => {
  scene.needsKernel();
  scene.needsIsolation();
  expect(await report(scene, "two_copies")).toEqual({
    sameError: true,
    reason: "timeout",
    keepAliveAfterOne: [true, true],
    keepAliveAfterBoth: [false, false],
  });
});
