// Among thousands of sockets, new ones take the numbers of old ones, and their server vanishes.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { protect } from "hangup";
import { dropPorts } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";

const protection = protect({ peerTimeout: 2000 });
const start = () => portOf(net.createServer((socket) => socket.on("error", () => {}).resume()));
const [steady, doomed] = [await start(), await start()];
const dial = (port, count) =>
  Promise.all(Array.from({ length: count }, async () => {
    const socket = net.connect(port, "127.0.0.1").resume();
    await once(socket, "connect");
    return socket;
  }));
const covers = async (count) => {
  for (let i = 0; i < 600 && protection.sockets !== count; i++) await sleep(50);
  return protection.sockets;
};

const old = [];
while (old.length < 1100) old.push(...await dial(steady, 100));
await covers(2200);
await sleep(1500);
await Promise.all(old.slice(0, 20).map((socket) => once(socket.end(), "close")));
const heirs = await dial(doomed, 20);
const mend = await dropPorts(doomed);
const codes = Promise.all(heirs.map(async (socket) => (await once(socket, "error"))[0].code));
const endings = [...new Set(await Promise.race([codes, sleep(20_000, ["hung"])]))];
console.log(JSON.stringify({ endings, sockets: await covers(2160) }));
await mend();
process.exit();
