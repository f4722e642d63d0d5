// Sums how much the receive buffers of watched sockets grow, with uploads that nobody reads.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { watch } from "hangup";
import { FarEnds } from "../support/far_end.js";
import { buffersOnPort } from "../../scripts/common/descriptors.js";

const PEERS = 80;
const sockets = [];
const server = net.createServer({ pauseOnConnect: true }, (socket) => sockets.push(socket));
await once(server.listen(0, "127.0.0.1"), "listening");
const { port } = server.address();
const farEnds = new FarEnds();
const peers = Array.from({ length: PEERS }, () => farEnds.peer());
await Promise.all(peers.map((far) => far.connect({ hostname: "127.0.0.1", port })));
for (let i = 0; i < 400 && sockets.length < PEERS; i++) await sleep(25);

const before = buffersOnPort(port);
for (const socket of sockets) watch(socket);
await sleep(300);
const idleGrowth = buffersOnPort(port) - before;
for (const far of peers) far.send(1_400_000);
let growth = 0;
for (let i = 0, steady = 0; i < 80 && steady < 6; i++) {
  await sleep(250);
  const last = growth;
  growth = buffersOnPort(port) - before;
  steady = growth === last && growth > 2 ** 25 ? steady + 1 : 0;
}
console.log(JSON.stringify({ growth, idleGrowth }));
process.exit();
