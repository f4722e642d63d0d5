// Detects a close on a Connection and on an HTTP request, both old enough to want the kernel.
// The arguments, if any, name a property of `process` and a value to give it.

import { once } from "node:events";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { capabilities, connect, listen, watch } from "hangup";

const [name, value] = process.argv.slice(2);
if (name !== undefined) Object.defineProperty(process, name, { value });

const endings = [];
async function leave(port, accepted) {
  const client = await connect({ port });
  await client.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
  const peer = await accepted;
  await sleep(100);
  await peer.probe();
  await client.closeWrite();
  endings.push((await peer.closed).reason);
  client.abort();
}

let accept;
const listener = await listen({ port: 0 }, (connection) => accept(connection));
await leave(listener.address.port, new Promise((resolve) => accept = resolve));
await listener.close({ timeout: 0 });

const server = http.createServer((_req, res) => accept(watch(res)));
await once(server.listen(0, "127.0.0.1"), "listening");
await leave(server.address().port, new Promise((resolve) => accept = resolve));
server.close();

console.log(JSON.stringify({ ...capabilities(), endings }));
