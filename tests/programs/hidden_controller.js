// On Deno, with a stream's controller hidden, a client leaves a quiet stream that has lasted a while.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { serveFetch } from "../../scripts/common/serving.js";
import { FIELDS } from "../support/exchanges/hidden.js";

FIELDS["[[controller]]"]();
const { watch, watchHandler } = await import("hangup");

let peer;
const port = serveFetch(watchHandler((request) => {
  peer = watch(request);
  return new Response(new ReadableStream({ start: (it) => it.enqueue(new Uint8Array(1)) }));
}));
const client = net.connect(port, "127.0.0.1");
client.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n");
await once(client, "data");
// In steps, so that a pause of this process delays it as it does Hangup.
for (let i = 0; i < 80; i++) await sleep(5);
client.destroy();
await peer.closed;
console.log(JSON.stringify(peer.signal.aborted));
process.exit();
