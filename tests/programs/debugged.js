// A connection that is reset and a request that succeeds, with two copies of Hangup loaded.
//
//   debugged.js [throwing | "no detector"]

import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { listen, watch } from "../../dist/mod.js";
import copy from "../../dist/cjs/standalone.js";

const [mode] = process.argv.slice(2);
const seen = { reasons: [], uncaught: 0 };
if (mode === "throwing") {
  process.on("uncaughtException", () => seen.uncaught++);
  subscribe("hangup:close", () => JSON.parse("{"));
}
if (mode === "no detector") Object.defineProperty(process, "arch", { value: "riscv64" });
copy.capabilities();
copy.watch(new Request("http://localhost/")).stop();

const note = (peer) => peer.closed.then(({ reason }) => seen.reasons.push(reason));
await new Promise((resolve) => {
  listen({ port: 0 }, async (connection) => {
    await connection.probe();
    connection.write("hello");
    seen.peer = connection.remoteAddress.port;
    resolve(note(connection));
  }).then(({ address }) => {
    const client = net.connect(seen.local = address.port, "127.0.0.1");
    client.once("data", () => client.resetAndDestroy());
  });
});
await new Promise((resolve) => {
  const server = http.createServer((_req, res) => (resolve(note(watch(res))), res.end()));
  once(server.listen(0, "127.0.0.1"), "listening").then(() => {
    net.connect(server.address().port, "127.0.0.1").write("GET / HTTP/1.1\r\nHost: a\r\n\r\n");
  });
});
setTimeout(() => (console.log(JSON.stringify(seen)), process.exit()), 20);
