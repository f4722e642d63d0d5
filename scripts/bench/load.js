// The clients, which run in the benchmark's own process.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

const scratch = Buffer.alloc(1 << 20);

/**
 * `onData` gets lengths only, since making a Buffer for each read would slow the client.
 * @type {(port: number, onData?: (length: number) => unknown) => Promise<net.Socket>}
 */
export async function dial(port, onData = () => {}) {
  /** @type {net.OnReadOpts} */
  const onread = { buffer: scratch, callback: (length) => (onData(length), true) };
  const socket = net.connect({ host: "127.0.0.1", port, noDelay: true, onread });
  await once(socket, "connect");
  return socket.on("error", () => {});
}

/**
 * Opens many connections, in groups that fit a listener's queue.
 * @type {(port: number, size: number, greeting?: string | Buffer) => Promise<net.Socket[]>}
 */
export async function crowd(port, size, greeting) {
  const sockets = [];
  while (sockets.length < size) {
    const group = await Promise.all(Array.from({ length: 100 }, () => dial(port)));
    if (greeting !== undefined) { for (const socket of group) socket.write(greeting); }
    sockets.push(...group);
    await sleep(5);
  }
  return sockets;
}

/** @type {(sockets: net.Socket[]) => void} */
export function resetAll(sockets) {
  for (const socket of sockets) if (!socket.destroyed) socket.resetAndDestroy();
}

/**
 * Sends `count` MiB, a multiple of 16, to a sink.
 * @type {(port: number, count: number) => Promise<void>}
 */
export async function upload(port, count) {
  let receipts = 0;
  /** @type {net.Socket} */
  const socket = await dial(
    port,
    (length) => (receipts += length) === count / 16 && socket.emit("done"),
  );
  const done = once(socket, "done");
  for (let i = 0; i < count; i++) await new Promise((resolve) => socket.write(scratch, resolve));
  await done;
  socket.resetAndDestroy();
}

/**
 * Takes `count` MiB from a source.
 * @type {(port: number, count: number) => Promise<void>}
 */
export async function download(port, count) {
  let left = count << 20;
  /** @type {net.Socket} */
  const socket = await dial(port, (length) => (left -= length) <= 0 && socket.emit("done"));
  await once(socket, "done");
  socket.resetAndDestroy();
}
