// Clients leave in every way behind each proxy, beside others that stay. The time limits are read
// from the page.

import { once } from "node:events";
import net from "node:net";
import { afterAll, beforeAll, test } from "vitest";
import { dropPackets } from "../../scripts/common/outages.js";
import { startRemote } from "../../scripts/common/remote.js";
import { runtimes } from "../../scripts/common/toolchain.js";
import { statedLimit } from "./page.js";
import { SERVERS, startProxy, until } from "./rig.js";

const PROXIES = ["nginx", "HAProxy", "Caddy"];
const SHAPES = ["get", "post", "stream"];

const LEAVE = {
  fin: (socket) => socket.end(),
  rst: (socket) => socket.resetAndDestroy(),
  vanish: (socket) => dropPackets(socket.localPort, socket.remotePort),
};

function rowFor(way, shape) {
  if (way !== "vanish") return "Closes or resets";
  return `Vanishes while the server ${shape === "stream" ? "writes" : "is quiet"}`;
}

const sites = {};
const cleanups = [];

// Every process is up before any clock starts.
beforeAll(async () => {
  const defer = (cleanup) => cleanups.unshift(cleanup);
  for (const [runtime, kind] of SERVERS) {
    const backend = startRemote(runtimes[runtime], new URL("waiting_server.js", import.meta.url));
    defer(backend.stop);
    const upstream = await backend.call("start", kind);
    for (const proxy of PROXIES) {
      const port = await startProxy(defer, proxy, [upstream, upstream]);
      sites[[runtime, kind, proxy]] = { backend, port };
    }
  }
}, 120_000);

afterAll(async () => {
  for (const cleanup of cleanups) await cleanup();
});

async function request(defer, port, path) {
  const socket = net.connect({ host: "127.0.0.1", port, allowHalfOpen: true });
  defer(() => void socket.destroy());
  await once(socket, "connect");
  const client = { socket, path, received: "" };
  socket.on("data", (bytes) => client.received += bytes).on("error", () => {});
  const head = `${path} HTTP/1.1\r\nHost: localhost\r\n`;
  socket.write(
    path.endsWith("post") ? `POST ${head}Content-Length: 2\r\n\r\n{}` : `GET ${head}\r\n`,
  );
  return client;
}

test.concurrent.for(SERVERS.flatMap((server) => PROXIES.map((proxy) => [...server, proxy])))(
  "%s, %s, behind %s: those that leave abort the signal in time, and those that stay do not",
  async (site, { expect, onTestFinished }) => {
    const proxy = site[2];
    const { backend, port } = sites[site];
    const open = (way, shape) => request(onTestFinished, port, `/${proxy}/${way}/${shape}`);
    const everyRecord = async (clients, holds) => {
      const records = await backend.call("requests");
      return clients.every(({ path }) => holds(records[path]));
    };

    const staying = [];
    const leaving = [];
    for (const shape of SHAPES) {
      staying.push(await open("stay", shape));
      for (const way of Object.keys(LEAVE)) {
        const limit = statedLimit(rowFor(way, shape), proxy);
        if (limit !== undefined) {
          leaving.push(Object.assign(await open(way, shape), { way, limit }));
        }
      }
    }
    const all = [...staying, ...leaving];
    await until(() => everyRecord(all, Boolean), "every request has arrived");
    const streams = all.filter(({ path }) => path.endsWith("stream"));
    await until(() => streams.every((it) => it.received.includes("tick")), "the streams flow");
    expect(await everyRecord(all, (it) => it.abortedAt === undefined)).toBe(true);

    for (const client of leaving) {
      await LEAVE[client.way](client.socket);
      client.leftAt = Date.now();
    }
    const deadline = Math.max(...leaving.map(({ leftAt, limit }) => leftAt + limit));
    await until(() => Date.now() > deadline, "every limit has passed");

    for (const { path } of staying) await backend.call("answer", path);
    await until(() => staying.every((it) => it.received.includes("done")), "the answers arrive");

    // The backend timed each abort, so it does not matter how late this process asks.
    const records = await backend.call("requests");
    for (const { path, leftAt, limit } of leaving) {
      expect.soft((records[path].abortedAt ?? Infinity) - leftAt, path).toBeLessThan(limit);
    }
    for (const { path } of staying) expect.soft(records[path], path).toEqual({});
    expect(backend.stderr).toBe("");
  },
);
