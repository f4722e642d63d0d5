// Opens a connection, and says whether its keepalive fits the budget.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { socketsOnPort } from "../../scripts/common/descriptors.js";
import { portOf } from "../../scripts/common/serving.js";

if (process.argv[2] === "no detector") {
  Object.defineProperty(process, "arch", { value: "riscv64" });
  await import("hangup/register");
}

const server = net.createServer((socket) => socket.resume());
const socket = net.connect(await portOf(server), "127.0.0.1");
await once(socket, "connect");
let row;
for (let i = 0; i < 200 && row?.timer !== 2; i++) {
  await sleep(25);
  [row] = socketsOnPort(socket.localPort).filter(({ remotePort }) =>
    remotePort === socket.remotePort
  );
}
const budget = Number(process.env.HANGUP_PEER_TIMEOUT) / 1000;
console.log(
  row.timer === 2 && row.timerLeft <= budget / 3 ? `probed within ${budget / 3} s` : "not probed",
);
socket.end();
server.close();
