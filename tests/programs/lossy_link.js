// Idle, live peers on a bad link, for longer than the default peerTimeout.

import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "hangup";
import { losePackets } from "../../scripts/common/outages.js";

let ended = 0;
const hostname = "127.0.0.1";
const listener = await listen({ hostname, port: 0 }, (c) => c.onClose(() => ended++));
const { port } = listener.address;
for (let opened = 0, waits = 0; listener.connections < 1500 && waits < 2000; waits++) {
  // In groups that fit the listener's queue.
  for (; opened < Math.min(listener.connections + 250, 1500); opened++) {
    net.connect(port, hostname).on("error", () => {});
  }
  await sleep(10);
}
const mend = await losePackets(port);
await sleep(35_000);
await mend();
console.log(JSON.stringify({ open: listener.connections, ended }));
process.exit();
