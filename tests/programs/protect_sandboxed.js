// Loses peers under sandboxed.py, and says what was ended and what capabilities() admits.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { capabilities, protect } from "hangup";
import { socketsOnPort } from "../../scripts/common/descriptors.js";
import { dropPorts } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";

const { degraded } = capabilities();
let port = Number(process.argv[2]);
if (!port) {
  port = await portOf(net.createServer((socket) => socket.on("error", () => {}).resume()));
  await once(net.connect(port, "127.0.0.1").on("error", () => {}), "connect");
}
let lost = 0;
const filter = ({ localAddress }) => localAddress.port === port;
const protection = protect({ peerTimeout: 2000, filter, onLost: () => lost++ });
for (let i = 0; i < 200 && protection.sockets === 0; i++) await sleep(25);
await sleep(500);
const open = () => socketsOnPort(port).filter(({ owned }) => owned).length;
const mend = await dropPorts(port);
for (let i = 0; i < 400 && open() > 0; i++) await sleep(25);
await mend();
console.log(JSON.stringify({ degraded, lost, open: open() }));
process.exit();
