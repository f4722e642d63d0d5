// Every way in which this runtime can come by a Connection, each joined to a far end.

import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { adopt, bunHandlers, connect, listen } from "../../mod.ts";
import { ca, serverTls } from "./certificates.js";
import { deferred, deno28, runtime } from "./harness.js";

export const LOOPBACK = { hostname: "127.0.0.1", port: 0 };

/** Starts a node:net, TLS or HTTP server on loopback, or on a Unix socket. */
export async function serve(scene, server, path) {
  const sockets = new Set();
  server.on("connection", (socket) => sockets.add(socket));
  // Deno 2.8 panics if the plain socket under an HTTP/2 session is destroyed.
  server.on("secureConnection", (socket) => {
    if (deno28 && sockets.delete(socket._parent)) sockets.add(socket);
  });
  await once(server.listen(path ? { path } : { host: "127.0.0.1", port: 0 }), "listening");
  scene.defer(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return path ? { path } : { ...LOOPBACK, port: server.address().port };
}

export async function listening(scene, options, handler) {
  const listener = await listen({ ...options.path ? {} : LOOPBACK, ...options }, handler);
  scene.defer(() => listener.close({ timeout: 0 }));
  return listener;
}

/** A node:net or node:tls socket that nobody has touched, and its far end. */
export async function nodeSocket(scene, { secure, unix } = {}) {
  const { promise, resolve } = deferred();
  const server = secure
    ? tls.createServer({ ...serverTls, allowHalfOpen: true }, resolve)
    : net.createServer({ allowHalfOpen: true }, resolve);
  const far = await scene.client(await serve(scene, server, unix && scene.path()), { secure });
  return { socket: await promise, far };
}

const accepted = (where, secure) => async (scene, options) => {
  const { promise, resolve } = deferred();
  const tls = secure ? serverTls : undefined;
  const listener = await listening(scene, { ...where(scene), tls, ...options }, resolve);
  return { far: await scene.client(listener.address, { secure }), near: await promise };
};

const dialled = (secure) => async (scene, options) => {
  const far = scene.peer();
  const address = await far.listen(LOOPBACK, { secure });
  const near = await connect({ ...address, tls: secure && { ca }, ...options });
  await far.accepted();
  far.ports = [near.localAddress.port, address.port];
  return { far, near };
};

const adoptedNode = (how) => async (scene, options) => {
  const { socket, far } = await nodeSocket(scene, how);
  return { far, near: adopt(socket, options) };
};

async function adoptedDeno(scene, options) {
  const listener = Deno.listen(LOOPBACK);
  const far = await scene.client(listener.addr);
  const near = adopt(await listener.accept(), options);
  listener.close();
  return { far, near };
}

async function handledByBun(scene, options) {
  const { promise, resolve } = deferred();
  const socket = bunHandlers(resolve, options);
  const listener = Bun.listen({ ...LOOPBACK, allowHalfOpen: true, socket });
  scene.defer(() => listener.stop());
  return { far: await scene.client({ ...LOOPBACK, port: listener.port }), near: await promise };
}

/** Web streams with a real socket behind them. */
async function streamPair(scene, options) {
  const { far, near: inner } = await accepted(() => ({}))(scene, { allowHalfOpen: true });
  return { far, near: adopt({ readable: inner.readable, writable: inner.writable }, options) };
}

const kinds = [
  { name: "listen, IPv4", make: accepted(() => ({})) },
  { name: "listen, IPv6", make: accepted(() => ({ hostname: "::1" })) },
  { name: "listen, TLS", make: accepted(() => ({}), true), secure: true },
  { name: "listen, Unix", make: accepted((scene) => ({ path: scene.path() })), unix: true },
  { name: "connect", make: dialled(false) },
  { name: "connect, TLS", make: dialled(true), secure: true },
  { name: "adopt node:net", make: adoptedNode(), nodeLayer: true },
  { name: "adopt node:tls", make: adoptedNode({ secure: true }), secure: true, nodeLayer: true },
  { name: "adopt a stream pair", make: streamPair, streams: true },
  runtime === "deno" && { name: "adopt Deno.Conn", make: adoptedDeno },
  runtime === "bun" && { name: "bunHandlers", make: handledByBun },
];

/** `open(scene, options)` gives `{ near, far }`: a Connection and its far end. */
export const pairs = kinds.filter(Boolean).map(({ make, ...kind }) => ({
  ...kind,
  async open(scene, options) {
    const pair = await make(scene, options);
    scene.defer(() => pair.near.abort());
    return pair;
  },
}));

export const pairNamed = (name) => pairs.find((pair) => pair.name === name);
export const tcpPair = pairs[0].open;
