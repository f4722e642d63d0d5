// Greets its peers once all have come, and then never looks at them again.

import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "hangup";
import { countSockets, socketsOnPort } from "../../scripts/common/descriptors.js";

const kernel = process.argv[2] === "true";
const expected = Number(process.argv[3]);
const arrived = [];
let peak;

const listener = await listen({ port: 0, kernel, lingerTimeout: 100 }, (connection) => {
  if (arrived.push(connection) < expected) return;
  peak = countSockets() - before;
  for (const each of arrived) each.write("!");
});
const { port } = listener.address;
console.log("port", port);
const before = countSockets();

const leaked = () => countSockets() - before;
for (let i = 0; i < 1000 && (peak === undefined || leaked() > 0); i++) await sleep(50);
const closeWait = socketsOnPort(port).filter((socket) => socket.closeWait).length;
console.log(`peak ${peak}, leaked ${leaked()}, CLOSE_WAIT ${closeWait}`);
await listener.close();
