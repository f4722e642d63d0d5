// Runs in each runtime. For each scenario it starts a plain server and one that uses Hangup, and
// prints a line of JSON when either notices anything.

import http from "node:http";
import net from "node:net";
import { listen, watch, watchHandler } from "hangup";
import { ADDRESS, listenerPort, portOf, serveFetch } from "../common/serving.js";
import { thisRuntime } from "../common/toolchain.js";
import { PEER_TIMEOUT, scenarios } from "./scenarios.js";

/** @import { Peer } from "hangup" */
/** @import { Fetch } from "../common/serving.js" */
/** @typedef {(saw: unknown) => void} Notice */
/** @typedef {(scenario: import("./scenarios.js").Scenario, notice: Notice) => number | Promise<number>} Start */

const options = { peerTimeout: PEER_TIMEOUT };
/** @type {Promise<never>} */
const never = new Promise(() => {});
/** @type {unknown[]} */
const held = [];

/** @type {(write: (byte: Uint8Array) => unknown) => void} */
function keepWriting(write) {
  setInterval(write, 100, new Uint8Array(1));
}

/** @type {Start} */
function plainNodeTcp({ reading, writing }, notice) {
  return portOf(net.createServer((socket) => {
    socket.on("end", () => notice("end")).on(
      "error",
      (error) => notice(Reflect.get(error, "code")),
    );
    if (reading) socket.resume();
    if (writing) keepWriting((byte) => socket.write(byte));
  }));
}

/** @type {Record<string, Start>} */
const plainTcp = {
  node: plainNodeTcp,
  deno({ reading, writing }, notice) {
    const listener = Deno.listen(ADDRESS);
    /** @type {(error: NodeJS.ErrnoException) => void} */
    const fail = (error) => notice(error.code ?? error.name);
    listener.accept().then((conn) => {
      held.push(conn);
      if (reading) conn.read(new Uint8Array(1)).then(() => notice("end"), fail);
      if (writing) keepWriting((byte) => conn.write(byte).catch(fail));
    });
    return listener.addr.port;
  },
  bun: ({ reading, writing }, notice) =>
    Bun.listen({
      ...ADDRESS,
      socket: {
        open(socket) {
          if (!reading) socket.pause();
          if (writing) keepWriting((byte) => socket.write(byte));
        },
        data() {},
        end: () => notice("end"),
        close: (_socket, error) => notice(error ? Reflect.get(error, "code") : "close"),
      },
    }).port,
};

/** @type {(observe: (res: http.ServerResponse, notice: Notice) => void) => Start} */
const nodeHttp = (observe) => ({ reading, leave }, notice) =>
  portOf(http.createServer((req, res) => {
    observe(res, notice);
    if (reading) req.resume();
    if (leave === "never") res.end("whole");
  }));

/** @type {(wrap: (handler: Fetch, settings: object) => Fetch, observe: (request: Request, notice: Notice) => void) => Start} */
const fetchServer = (wrap, observe) => ({ reading, leave }, notice) => {
  const handler = wrap(async (request) => {
    held.push(request);
    observe(request, notice);
    if (reading) await request.arrayBuffer();
    return leave === "never" ? new Response("whole") : await never;
  }, options);
  return serveFetch(handler);
};

/** @type {(peer: Peer, notice: Notice) => void} */
const report = (peer, notice) => peer.onClose(({ reason }) => notice(reason));

/** @type {Record<string, Record<string, Start>>} */
const servers = {
  tcp: {
    plain: plainTcp[thisRuntime],
    async hangup({ reading, writing }, notice) {
      const listener = await listen({ ...ADDRESS, ...options }, (connection) => {
        report(connection, notice);
        if (reading) connection.read();
        if (writing) keepWriting((byte) => connection.write(byte));
      });
      return listenerPort(listener);
    },
  },
  watch: {
    plain: plainNodeTcp,
    hangup: (_, notice) => portOf(net.createServer((s) => report(watch(s, options), notice))),
  },
  "node:http": {
    plain: nodeHttp((res, notice) =>
      res.on("close", () => res.writableFinished || notice("close"))
    ),
    hangup: nodeHttp((res, notice) => report(watch(res, options), notice)),
  },
  serve: thisRuntime === "node" ? {} : {
    plain: fetchServer((h) => h, ({ signal }, notice) => signal.onabort = () => notice("abort")),
    hangup: fetchServer(watchHandler, (request, notice) => report(watch(request), notice)),
  },
};

const ports = [];
for (const [index, scenario] of scenarios.entries()) {
  for (const [side, start] of Object.entries(servers[scenario.protocol])) {
    /** @type {Notice} */
    const notice = (saw) => console.log(JSON.stringify({ index, side, saw }));
    ports.push({ index, side, port: await start(scenario, notice) });
  }
}
console.log(JSON.stringify({ ports }));
process.stdin.on("end", () => process.exit()).resume();
