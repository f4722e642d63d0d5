// The soak's server, in the runtime under test. Each client says how it is going to end, and the
// server checks that against what Hangup reports.

import { subscribe } from "node:diagnostics_channel";
import { getEventListeners } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { adopt, adoptServer, HangupError, listen, protect, watch, watchHandler } from "hangup";
import { countSockets } from "../common/descriptors.js";
import { digest } from "../common/pattern.js";
import { offer } from "../common/remote.js";
import { ADDRESS, listenerPort, portOf, serveFetch } from "../common/serving.js";
import { thisRuntime } from "../common/toolchain.js";
import { HEADER_BYTES, PEER_TIMEOUT as peerTimeout, REASONS } from "./endings.js";

/** @import { Connection, Peer } from "hangup" */

const BLOCK = new Uint8Array(64 * 1024);
/** One signal for every adopted connection and every request. */
const { signal } = new AbortController();
/** @type {string[]} */
const faults = [];
/** @type {Uint8Array} */
let reports;
let reported = 0;
/** The ports of the peers that `protect()` has given up. */
const lost = new Set();

/**
 * The messages of `hangup:close` that no listener has claimed. Each comes just before its listeners.
 * @type {{ kind: string, info: unknown }[]}
 */
const published = [];
/** The ports of `hangup:lost` that no `onLost` has claimed. @type {number[]} */
const publishedLost = [];

subscribe("hangup:close", (message) => published.push(/** @type {never} */ (message)));
subscribe("hangup:lost", (message) => {
  publishedLost.push(/** @type {import("hangup").SocketEnds} */ (message).remoteAddress.port);
});

/** @type {(peer: Peer, info: unknown) => boolean} */
function claimMessage(peer, info) {
  const kind = "read" in peer ? "connection" : "request";
  const at = published.findIndex((it) => it.info === info && it.kind === kind);
  return at >= 0 && published.splice(at, 1).length === 1;
}

/** @type {(ends: import("hangup").SocketEnds) => void} */
function onLost({ remoteAddress: { port } }) {
  lost.add(port);
  if (publishedLost.pop() !== port) faults.push(`The loss of port ${port} was not published`);
}

/** @type {(peer: Peer, header: unknown, allowed?: (reason: string) => string[]) => string} */
function expectEnding(peer, header, allowed = (/** @type {string} */ reason) => [reason]) {
  const [id, ending] = String(header).split(" ");
  peer.onClose((info) => {
    const { reason, detectedBy } = info;
    reported++;
    if (!claimMessage(peer, info)) faults.push(`${header} was not published`);
    if (reports[Number(id)]++ > 0) faults.push(`${id} was reported twice`);
    if (!allowed(REASONS[ending]).includes(reason)) {
      faults.push(`${header} gave ${reason}, by ${detectedBy}`);
    }
  });
  return ending;
}

/** @type {(connection: Connection) => Promise<unknown>} */
async function serveConnection(connection) {
  let input = Buffer.alloc(0);
  /** @type {(length: number) => Promise<void>} */
  const readUpTo = async (length) => {
    while (input.length < length) {
      const chunk = await connection.read();
      if (chunk === null) throw new Error("The input ended early");
      input = Buffer.concat([input, chunk]);
    }
  };
  await readUpTo(HEADER_BYTES);
  const header = input.toString("latin1", 0, HEADER_BYTES).trim();
  const ending = expectEnding(connection, header);
  await readUpTo(HEADER_BYTES + Number(header.split(" ")[2]));
  if (ending === "abort") return connection.abort();
  if (ending === "half-close" && await connection.read() !== null) faults.push(`${header} went on`);
  await connection.write(digest(input.subarray(HEADER_BYTES)));
  if (ending === "close") return connection.close();
  while (ending === "mid-write") await connection.write(BLOCK);
  if (await connection.read() === null) await connection.closeWrite();
}

/** @type {http.RequestListener} */
function serveNodeRequest(req, res) {
  const ending = expectEnding(watch(res, { signal, peerTimeout }), req.headers.plan);
  if (ending === "half-close") return;
  /** @type {Buffer[]} */
  const chunks = [];
  req.on("data", (chunk) => chunks.push(chunk)).on("end", () => {
    if (ending === "abort") return res.destroy();
    if (ending === "forced") return;
    if (ending === "complete" || ending === "drained") return res.end(digest(chunks));
    res.write(digest(chunks));
    if (ending === "mid-write") res.on("drain", () => res.write(BLOCK)).write(BLOCK);
  });
}

/** @type {(request: Request) => Promise<Response>} */
async function serveFetchRequest(request) {
  const peer = watch(request);
  /** @type {(reason: string) => string[]} */
  const allowed = (reason) =>
    ({ local: ["error"], complete: [reason] })[reason] ?? [reason, "gone"];
  const ending = expectEnding(peer, request.headers.get("plan"), allowed);
  if (ending === "half-close") return await peer.closed.then(() => new Response(null));
  const answer = digest(new Uint8Array(await request.arrayBuffer()));
  if (ending === "abort") throw new Error("As planned");
  if (ending === "complete") return new Response(answer);
  return new Response(
    new ReadableStream({
      start: (controller) => controller.enqueue(Buffer.from(answer)),
      pull: (controller) => ending === "mid-write" ? controller.enqueue(BLOCK) : undefined,
    }),
  );
}

/** @type {(socket: net.Socket) => void} */
function serveUnwatched(socket) {
  const port = socket.remotePort;
  let input = Buffer.alloc(0);
  socket.on("data", (chunk) => {
    input = Buffer.concat([input, chunk]);
    const size = Number(input.toString("latin1", 0, HEADER_BYTES).split(" ")[2]);
    if (input.length === HEADER_BYTES + size) socket.write(digest(input.subarray(HEADER_BYTES)));
  }).on("error", () => {});
  socket.on("close", () => {
    reported++;
    if (!lost.delete(port)) faults.push(`protect() did not end the socket from port ${port}`);
  });
}

function fetchPorts() {
  if (thisRuntime === "node") return [];
  const failed = () => new Response(null, { status: 500, headers: { connection: "close" } });
  return [serveFetch(watchHandler(serveFetchRequest, { signal, peerTimeout }), failed)];
}

const options = { allowHalfOpen: true, peerTimeout };
/** @type {(error: unknown) => unknown} */
const noteFault = (error) => error instanceof HangupError || faults.push(String(error));
/** @type {Connection[]} */
const held = [];

await offer({
  /** @param {number} total */
  async start(total) {
    protect({ peerTimeout, onLost });
    reports = new Uint8Array(total);
    const listener = await listen({ ...ADDRESS, ...options }, serveConnection);
    const adopter = net.createServer((socket) => {
      serveConnection(adopt(socket, { ...options, signal })).catch(noteFault);
    });
    return {
      connection: [listenerPort(listener), await portOf(adopter)],
      request: [await portOf(http.createServer(serveNodeRequest)), ...fetchPorts()],
    };
  },

  /**
   * Starts a server for one client, and gives its port.
   * @param {string} ending
   */
  oneOff(ending) {
    if (ending === "unwatched") {
      const server = net.createServer((socket) => (server.close(), serveUnwatched(socket)));
      return portOf(server);
    }
    const server = http.createServer((req, res) => {
      serveNodeRequest(req, res);
      listener.close({ timeout: ending === "forced" ? 20 : Infinity });
    });
    const listener = adoptServer(server);
    return portOf(server);
  },

  /**
   * Waits for `count` reports in all, and for no more than `sockets` to be open.
   * @type {(count: number, sockets: number) => Promise<object>}
   */
  async settle(count, sockets) {
    for (let i = 0; i < 400 && (reported < count || countSockets() > sockets); i++) await sleep(50);
    for (let i = 0; i < 4; i++) await sleep(100).then(() => gc?.());
    return {
      reported,
      faults: faults.slice(0, 10),
      publishedInExcess: published.length + publishedLost.length,
      sockets: countSockets(),
      heap: process.memoryUsage().heapUsed,
      listeners: getEventListeners(signal, "abort").length,
    };
  },

  /** Starts a server that never reads, and an echo server beside it. */
  async neverRead() {
    const deaf = await listen(ADDRESS, (connection) => held.push(connection));
    const echo = await listen(
      ADDRESS,
      (connection) => connection.readable.pipeTo(connection.writable),
    );
    return [listenerPort(deaf), listenerPort(echo)];
  },

  /**
   * Starts a node:net server that never reads, with or without a watch on each socket.
   * @param {boolean} watched
   */
  neverReadBare: (watched) =>
    portOf(net.createServer({ pauseOnConnect: true }, (socket) => {
      if (watched) watch(socket);
      else socket.on("error", () => {});
    })),

  /** Ends the connections that were never read, and counts the bytes that each had held. */
  async countHeld() {
    for (const connection of held) connection.abort();
    return await Promise.all(
      held.splice(0).map(async (connection) => {
        let size = 0;
        for (let chunk; (chunk = await connection.read().catch(() => null));) size += chunk.length;
        return size;
      }),
    );
  },
});
