// Idle, live peers on a bad link, for longer than the default peerTimeout.

import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "hangup";
import { losePackets } from "../../scripts/outages.js";

let ended = 0;
const hostname = "127.0.0.1";
const listener = await listen({ hostname, port: 0 }, (c) => c.onClose(() => ended++));
const { port } = listener.address;
for (let i = 0; i < 1500; i++) net.connect(port, hostname).on("error", () => {});
for (let i = 0; i < 400 && listener.connections < 1500; i++) await sleep(25);
const mend = await losePackets(port);
await sleep(35_000);
await mend();
console.log(JSON.stringify({ open: listener.connections, ended }));
process.exit();
