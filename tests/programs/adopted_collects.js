// Counts the finished requests that an adopted server still holds, of 20 on idle connections.

import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { adoptServer } from "hangup";
import { portOf } from "../../scripts/common/serving.js";

const requests = [];
const server = http.createServer({ keepAliveTimeout: 60_000 }, (req, res) => {
  requests.push(new WeakRef(req.session = {}));
  req.resume().on("end", () => res.end("whole"));
});
adoptServer(server);
const port = await portOf(server);
for (let i = 0; i < 20; i++) {
  const client = net.connect(port, "127.0.0.1");
  client.write("POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n{}");
  await once(client, "data");
}
for (let i = 0; i < 5; i++) await sleep(100).then(() => gc());
console.log(requests.filter((request) => request.deref()).length);
process.exit();
