// A live server is stopped for twice the budget, while more clients connect than its queue holds.

import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { protect } from "hangup";
import { dropReplies } from "../../scripts/common/outages.js";
import { node } from "../../scripts/common/toolchain.js";

// It accepts nothing for a while, and exits by itself.
const SERVER = `
  const server = require("node:net").createServer((s) => s.on("error", () => {}).pipe(s));
  server.listen({ host: "127.0.0.1", port: 0, backlog: 12 }, () => {
    require("node:fs").writeSync(1, String(server.address().port));
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5500);
  });
  setTimeout(process.exit, 50_000);`;

const server = spawn(node, ["-e", SERVER]);
const port = Number(String(await once(server.stdout, "data")));
const result = { answered: 0, lost: 0 };
protect({ peerTimeout: 2000, onLost: () => result.lost++ });
// On loopback each handshake ends before the next begins. This makes them overlap, as on a link.
const mend = await dropReplies(port);
const sockets = Array.from({ length: 30 }, () => {
  const socket = net.connect(port, "127.0.0.1").on("error", () => {});
  socket.once("data", () => result.answered++).write("query");
  return socket;
});
await sleep(300);
await mend();
for (let i = 0; i < 450 && result.answered + result.lost < sockets.length; i++) await sleep(100);
server.kill();
console.log(JSON.stringify(result));
process.exit();
