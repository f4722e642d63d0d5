// Ordinary clients, with no Hangup code but the first line. The argument gives the servers' ports.
// It prints "ready", waits for a line which says that the servers have vanished, and then prints
// how each client fared within the budget.

import "hangup/register";
import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { ca } from "../support/certificates.js";

const ports = JSON.parse(process.argv[2]);
const budget = Number(process.env.HANGUP_PEER_TIMEOUT);
const host = "127.0.0.1";
const vanished = once(process.stdin, "data");

const fates = {};
const spared = [];
/** `ending` settles when the client has heard of its loss. */
function follow(name, ending) {
  fates[name] = "hung";
  const heard = () => fates[name] = "heard";
  ending.then(heard, heard);
}

/** Follows one client that is idle, one in a query, and one that sends a query into the void. */
async function database(name, open, query) {
  const [idle, waiting, sending] = await Promise.all([open(), open(), open()]);
  spared.push(query(waiting.client, 1.25 * budget));
  follow(`${name}, idle`, idle.lost);
  follow(`${name}, in a query`, spared.at(-1).then(() => query(waiting.client, 50_000)));
  follow(`${name}, sending`, vanished.then(() => query(sending.client, 1)));
}

const clients = {
  async redis() {
    const { Redis } = await import("ioredis");
    const open = (options) => async () => {
      const client = new Redis({ host, retryStrategy: null, ...options }).on("error", () => {});
      await client.ping();
      return { client, lost: new Promise((resolve) => client.on("close", resolve)) };
    };
    const query = (client, ms) => client.blpop("nothing", ms / 1000);
    await database("ioredis", open({ port: ports.redis }), query);
    await database("ioredis, TLS", open({ port: ports.redisTls, tls: { ca, host } }), query);
    if (!globalThis.Bun) return;
    await database("Bun's Redis", async () => {
      const client = new Bun.RedisClient(`redis://${host}:${ports.redis}`, {
        autoReconnect: false,
      });
      await client.connect();
      return { client, lost: new Promise((resolve) => client.onclose = resolve) };
    }, (client, ms) => client.send("BLPOP", ["nothing", `${ms / 1000}`]));
  },
  async postgres() {
    const { default: pg } = await import("pg");
    const open = (ssl) => async () => {
      const client = new pg.Client({
        host,
        port: ports.postgres,
        user: "test",
        database: "postgres",
        ssl,
      });
      const lost = new Promise((resolve) => client.on("error", resolve));
      await client.connect();
      return { client, lost };
    };
    const query = (client, ms) => client.query("select pg_sleep($1)", [ms / 1000]);
    await database("pg", open(false), query);
    await database("pg, TLS", open({ ca, host }), query);
  },
  async web() {
    const origin = `${host}:${ports.web}`;
    follow("fetch", (await fetch(`http://${origin}/`)).text());
    const { default: Ws } = await import("ws");
    for (const [name, Socket] of Object.entries({ ws: Ws, WebSocket })) {
      const socket = new Socket(`ws://${origin}/`);
      await new Promise((resolve) => socket.onopen = resolve);
      socket.onerror = () => {};
      follow(name, new Promise((resolve) => socket.onclose = resolve));
    }
    const socket = net.connect(ports.web, host);
    await once(socket.resume(), "connect");
    follow("node:net", once(socket, "error"));
    const worker = new Worker(new URL("socket_worker.js", import.meta.url), {
      workerData: ports.web,
    });
    await once(worker, "message");
    follow("a Worker", once(worker, "message"));
    spared.push(sleep(1.25 * budget));
  },
  async socketIo() {
    const { io } = await import("socket.io-client");
    const socket = io(`http://${host}:${ports.socketIo}`, { transports: ["websocket"] });
    await new Promise((resolve) => socket.on("connect", resolve));
    follow("Socket.IO", new Promise((resolve) => socket.on("disconnect", resolve)));
  },
};

await Promise.all(Object.keys(clients).map((name) => name in ports && clients[name]()));
await Promise.all(spared);
await sleep(100);
console.log(`ready ${JSON.stringify(fates)}`);
await vanished;
await sleep(1.25 * budget);
console.log(`done ${JSON.stringify(fates)}`);
process.exit();
