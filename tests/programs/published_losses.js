// One peer vanishes under several protections: of two copies, a trial run, and one in a Worker.

import { subscribe } from "node:diagnostics_channel";
import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { dropPackets } from "../../scripts/common/outages.js";
import { portOf } from "../../scripts/common/serving.js";
import { protect } from "../../dist/mod.js";

const messages = [];
subscribe("hangup:lost", (message) => messages.push(message));
const peerTimeout = 2000;

if (isMainThread) {
  const port = await portOf(net.createServer((socket) => socket.on("error", () => {})));
  const filter = ({ remoteAddress }) => remoteAddress.port === port;
  protect({ peerTimeout, filter, destroy: false });
  protect({ peerTimeout, filter });
  (await import("../../dist/cjs/standalone.js")).default.protect({ peerTimeout, filter });
  const worker = new Worker(new URL(import.meta.url));
  worker.postMessage(port);
  await once(worker, "message");
  const socket = net.connect(port, "127.0.0.1").resume();
  await once(socket, "connect");
  const ports = [socket.localPort, port];
  await sleep(1000);
  const mend = await dropPackets(...ports);
  await once(socket, "error");
  await sleep(1000);
  await mend();
  worker.postMessage("report");
  const [inWorker] = await once(worker, "message");
  console.log(JSON.stringify({ ports, messages: [...messages, ...inWorker] }));
  process.exit();
} else {
  parentPort.on("message", (port) => {
    if (port !== "report") {
      protect({ peerTimeout, filter: ({ remoteAddress }) => remoteAddress.port === port });
    }
    parentPort.postMessage(messages);
  });
}
