// Workers close doomed sockets just as those are judged, and open live sockets and files in their
// place as fast as they can.

import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";

async function main() {
  const { protect } = await import("hangup");
  const { dropPorts } = await import("../../scripts/common/outages.js");
  const { portOf } = await import("../../scripts/common/serving.js");
  const failures = [];
  const doomed = await portOf(net.createServer((socket) => socket.on("error", () => {})));
  const live = await portOf(net.createServer((socket) => {
    socket.on("error", ({ code }) => failures.push(`server: ${code}`)).pipe(socket);
  }));
  const workers = [1, 2].map(() =>
    new Worker(new URL(import.meta.url), { workerData: { doomed, live } })
  );
  await Promise.all(workers.map((worker) => once(worker, "message")));
  const mend = await dropPorts(doomed);
  let lost = 0;
  protect({
    peerTimeout: 2000,
    onLost({ localAddress, remoteAddress }) {
      if (![localAddress.port, remoteAddress.port].includes(doomed)) {
        failures.push("a live socket was lost");
      }
      if (lost++ === 0) { for (const worker of workers) worker.postMessage("go"); }
    },
  });
  const results = await Promise.all(
    workers.map(async (worker) => (await once(worker, "message"))[0]),
  );
  await mend();
  const opened = Math.min(...results.map((result) => result.opened));
  failures.push(...results.flatMap((result) => result.failures));
  console.log(JSON.stringify({ lost, opened, failures }));
  process.exit();
}

async function churn({ doomed, live }) {
  const victims = [];
  for (let i = 0; i < 150; i++) {
    victims.push(net.connect(doomed, "127.0.0.1").on("error", () => {}));
    await new Promise((resolve) => victims.at(-1).on("connect", resolve));
    // Bytes in flight later, so that half of them are ended by a reset.
    const victim = victims[i];
    if (i % 2) setTimeout(() => victim.destroyed || victim.write("x"), 1500);
  }
  parentPort.postMessage("ready");
  await new Promise((resolve) => parentPort.once("message", resolve));
  const failures = [];
  let opened = 0;
  const end = Date.now() + 600;
  await Promise.all(Array.from({ length: 20 }, async () => {
    do {
      victims.pop()?.destroy();
      closeSync(openSync(new URL(import.meta.url)));
      const socket = net.connect(live, "127.0.0.1").on("error", ({ code }) => failures.push(code));
      let echoed = "";
      socket.on("data", (data) => echoed += data).write("a");
      await sleep(opened++ % 60);
      await new Promise((resolve) =>
        socket.destroyed ? resolve() : socket.on("close", resolve).end("b")
      );
      if (echoed !== "ab") failures.push(`echoed "${echoed}"`);
    } while (Date.now() < end);
  }));
  parentPort.postMessage({ opened, failures });
}

await (isMainThread ? main() : churn(workerData));
