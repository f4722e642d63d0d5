// Two copies of the package watch the same sockets, and the first one stops.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { socketsOnPort } from "../../scripts/common/descriptors.js";
import { dropPackets } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";

const copies = [
  await import("../../dist/mod.js"),
  (await import("../../dist/cjs/standalone.js")).default,
];
const port = await portOf(net.createServer((socket) => socket.on("error", () => {})));

async function watchedByBoth(kernel) {
  const socket = net.connect(port, "127.0.0.1").resume().on("error", () => {});
  await once(socket, "connect");
  const watches = [];
  for (const { watch } of copies) {
    watches.push(watch(socket, { peerTimeout: 2000, kernel }));
    await watches.at(-1).probe();
    await sleep(300);
  }
  watches[0].stop();
  const { localPort } = socket;
  const keepAlive = () =>
    socketsOnPort(localPort).find((row) => row.remotePort === port).timer === 2;
  return { localPort, second: watches[1], keepAlive };
}

const [vanishing, ...live] = await Promise.all([true, true, false].map(watchedByBoth));
const keepAliveAfterOne = live.map(({ keepAlive }) => keepAlive());
for (const { second } of live) second.stop();
const keepAliveAfterBoth = live.map(({ keepAlive }) => keepAlive());
const mend = await dropPackets(vanishing.localPort, port);
const { reason } = await Promise.race([vanishing.second.closed, sleep(15_000, {})]);
await mend();
const sameError = vanishing.second.signal.reason instanceof copies[0].HangupError;
console.log(JSON.stringify({ sameError, reason, keepAliveAfterOne, keepAliveAfterBoth }));
process.exit();
