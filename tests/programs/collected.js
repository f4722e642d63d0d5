// Under forced garbage collection: are departures still seen, and are finished requests let go?

import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { connect, watch, watchHandler } from "hangup";

const LOOPBACK = { hostname: "127.0.0.1", port: 0 };
const ROUNDS = 20;
let signals, requests;

async function collect() {
  for (let i = 0; i < 5; i++) await sleep(30).then(() => gc());
}

const hosts = {
  async "node:http"() {
    const server = http.createServer((req, res) => {
      signals.push(watch(res).signal);
      requests.push(new WeakRef(req));
      if (req.url === "/answer") setTimeout(() => res.end("whole"), 50);
    });
    await once(server.listen(0, LOOPBACK.hostname), "listening");
    return { port: server.address().port, stop: () => server.close() };
  },
};
const handler = watchHandler(async (request) => {
  signals.push(request.signal);
  requests.push(new WeakRef(request));
  if (request.url.endsWith("/answer")) return await sleep(50, new Response("whole"));
  return new Response(new ReadableStream({ start: (c) => c.enqueue(new Uint8Array(1)) }));
});
if ("Bun" in globalThis) {
  hosts.own = () => {
    const server = Bun.serve({ ...LOOPBACK, fetch: handler });
    return { port: server.port, stop: () => server.stop(true) };
  };
} else if ("Deno" in globalThis) {
  hosts.own = () => {
    const server = Deno.serve({ ...LOOPBACK, onListen() {} }, handler);
    return { port: server.addr.port, stop: () => server.shutdown() };
  };
}

async function visit(port) {
  const clients = [];
  for (let i = 0; i < ROUNDS; i++) {
    const client = await connect({ port });
    await client.write(`GET ${i % 2 ? "/answer" : "/"} HTTP/1.1\r\nHost: localhost\r\n\r\n`);
    if (i % 2) await client.read();
    clients.push(client);
  }
  await collect();
  for (const [i, client] of clients.entries()) i % 4 ? client.close() : client.abort();
}

const results = [];
for (const start of Object.values(hosts)) {
  [signals, requests] = [[], []];
  const { port, stop } = await start();
  await visit(port);
  const aborted = () => signals.filter((signal) => signal.aborted).length;
  const held = () => requests.filter((request) => request.deref()).length;
  // An engine may keep the last few in a register or a cache.
  for (let i = 0; i < 40 && (aborted() < ROUNDS / 2 || held() > 3); i++) await collect();
  results.push({ aborted: aborted(), collected: held() <= 3 });
  await stop();
}

// A copy of a request follows its source's signal only while the copy is alive.
const source = new AbortController();
const { signal } = watch(new Request("http://localhost/", { signal: source.signal }));
await collect();
source.abort();
console.log(JSON.stringify({ results, copyFollowed: signal.aborted }));
