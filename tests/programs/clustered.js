// Two cluster workers and a worker thread each watch their own requests, with no coordination.

import cluster from "node:cluster";
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import { watch } from "hangup";

if (cluster.isPrimary && isMainThread) {
  const workers = [cluster.fork(), cluster.fork(), new Worker(new URL(import.meta.url))];
  const ports = await Promise.all(
    workers.map(async (worker) => (await once(worker, "message"))[0]),
  );
  const endings = workers.map(() => []);
  for (const [i, worker] of workers.entries()) {
    worker.on("message", (told) => endings[i].push(told));
  }

  // Only the kernel detector sees a FIN behind this much. The cluster shares one port.
  for (let n = 0; n < 200 && endings.some(({ length }) => length === 0); n++) {
    const head = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 700000\r\n\r\n";
    net.connect(ports[n % 3], "127.0.0.1").on("error", () => {}).end(head + "x".repeat(700_000));
    await sleep(100);
  }
  console.log(JSON.stringify(endings.map(([first]) => first)));
  for (const worker of workers) worker.process?.kill();
  process.exit();
} else {
  const tell = (message) => parentPort ? parentPort.postMessage(message) : process.send(message);
  const server = http.createServer((_req, res) => watch(res).onClose(tell));
  server.listen(0, "127.0.0.1", () => tell(server.address().port));
}
