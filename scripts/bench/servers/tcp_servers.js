// The TCP contenders. Each takes a job and a function to call when a peer leaves, and gives its
// port. The jobs are "echo", "source", "hold", "sink", which answers each 16 MiB with one byte, and
// "answer", which answers once and closes.

import net from "node:net";
import { listen, protect, watch } from "hangup";
import { ADDRESS, BACKLOG, listenerPort, portOf } from "../../common/serving.js";
import { thisRuntime } from "../../common/toolchain.js";

/** @typedef {(job: string, left: () => void) => number | Promise<number>} Contender */

const BLOCK = new Uint8Array(256 * 1024);
const RECEIPT = new Uint8Array(1);
const ANSWER = Buffer.from("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
const ignore = () => {};

/**
 * Counts bytes, and says when another batch is complete.
 * @type {() => (length: number) => boolean}
 */
function batches() {
  let size = 0;
  return (length) => (size += length) >= 16 << 20 && (size -= 16 << 20, true);
}

/** @type {(serve: (socket: net.Socket) => void) => Promise<number>} */
const nodeServer = (serve) => portOf(net.createServer({ noDelay: true }, serve));

/** @type {(serve: (conn: DenoConnection) => Promise<void>, left: () => void) => number} */
function denoServer(serve, left) {
  const listener = Deno.listen({ ...ADDRESS, tcpBacklog: BACKLOG });
  (async () => {
    for await (const conn of listener) {
      conn.setNoDelay(true);
      serve(conn).then(left, left).then(() => conn.close()).catch(ignore);
    }
  })();
  return listener.addr.port;
}

/** @type {Record<string, Contender>} */
const native = {
  node: (job, left) =>
    nodeServer((socket) => {
      socket.on("end", left).on("error", left);
      if (job === "answer") return socket.once("data", () => socket.end(ANSWER));
      const isComplete = batches();
      const pour = () => {
        while (socket.write(BLOCK) || socket.writableLength === 0 && socket.writable);
      };
      if (job === "source") socket.on("drain", pour), pour();
      if (job === "sink") {
        socket.on("data", ({ length }) => isComplete(length) && socket.write(RECEIPT));
      } else socket.on("data", (chunk) => socket.write(chunk));
    }),
  deno: (job, left) =>
    denoServer(async (conn) => {
      while (job === "source") await conn.write(BLOCK);
      if (job === "answer") {
        await conn.read(new Uint8Array(1024));
        return void await conn.write(ANSWER);
      }
      const buffer = new Uint8Array(64 * 1024);
      const isComplete = batches();
      for (let length; (length = await conn.read(buffer)) !== null;) {
        if (job !== "sink") await conn.write(buffer.subarray(0, length));
        else if (isComplete(length)) await conn.write(RECEIPT);
      }
    }, left),
  bun(job, left) {
    const isComplete = batches();
    /** @type {(socket: Bun.Socket) => void} */
    const pour = (socket) => {
      while (job === "source" && socket.write(BLOCK) === BLOCK.length);
    };
    /** @type {(socket: Bun.Socket, chunk: Buffer) => void} */
    const data = job === "sink"
      ? (socket, { length }) => isComplete(length) && socket.write(RECEIPT)
      : (socket, chunk) => job === "answer" ? socket.end(ANSWER) : socket.write(chunk);
    /** @type {Bun.SocketHandler} */
    const socket = {
      open: pour,
      drain: pour,
      data,
      end: left,
      close: (_, error) => error && left(),
    };
    return Bun.listen({ ...ADDRESS, socket }).port;
  },
};

/** @type {(streams: Pick<DenoConnection, "readable" | "writable">) => Promise<void>} */
async function sinkByStreams({ readable, writable }) {
  const writer = writable.getWriter();
  const isComplete = batches();
  for await (const { length } of readable) if (isComplete(length)) await writer.write(RECEIPT);
}

/** @type {(options?: object) => Contender} */
const hangup = (options) => async (job, left) => {
  const listener = await listen({ ...ADDRESS, ...options }, async (connection) => {
    connection.onClose(left);
    if (job === "hold") return;
    if (job === "answer") {
      await connection.read();
      connection.write(ANSWER);
      return connection.close();
    }
    while (job === "source") await connection.write(BLOCK);
    const isComplete = batches();
    for await (const chunk of connection) {
      if (job === "echo") await connection.write(chunk);
      else if (isComplete(chunk.length)) await connection.write(RECEIPT);
    }
  });
  return listenerPort(listener);
};

/** @type {import("hangup").Protection | undefined} */
export let protection;

/** @type {Record<string, Contender>} */
export const tcpServers = {
  "Hangup, protect() on sockets"() {
    protection = protect();
    return nodeServer((socket) => socket.on("error", ignore));
  },
  "native": native[thisRuntime],
  "web streams": () => denoServer(sinkByStreams, ignore),
  "Hangup": hangup(),
  "Hangup, readAhead 0": hangup({ readAhead: 0 }),
  "Hangup, watch(socket)": (_job, left) => nodeServer((socket) => watch(socket).onClose(left)),
};
