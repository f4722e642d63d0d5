// A peer vanishes while the process has no descriptor left.

import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { protect } from "hangup";
import { dropPorts } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";

protect({ peerTimeout: 2000 });
const port = await portOf(net.createServer((socket) => socket.on("error", () => {})));
const socket = net.connect(port, "127.0.0.1").resume();
await once(socket, "connect");
// Deno opens descriptors of its own soon after it starts, and panics if it cannot.
await sleep(2000);
const mend = await dropPorts(port);
const files = [];
try {
  while (files.length < 1000) files.push(openSync(new URL(import.meta.url)));
} catch {
  // That was the last one.
}
const [{ code }] = await Promise.race([once(socket, "error"), sleep(15_000, [{ code: "hung" }])]);
files.forEach((fd) => closeSync(fd));
await mend();
console.log(JSON.stringify(code));
process.exit();
