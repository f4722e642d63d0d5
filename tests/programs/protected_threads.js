// protect() in more than one thread. The argument names the case.

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { protect } from "hangup";
import { countSockets } from "../../scripts/common/descriptors.js";
import { portOf } from "../../scripts/common/serving.js";

const start = (job, data) => new Worker(new URL(import.meta.url), { workerData: { job, ...data } });
const message = async (worker) => (await once(worker, "message"))[0];
const quietServer = () => portOf(net.createServer((socket) => socket.on("error", () => {})));
const drop = async (port) => (await import("../../scripts/common/outages.js")).dropPorts(port);
const errorOf = (socket) =>
  new Promise((resolve) => socket.on("error", ({ code }) => resolve(code)));

const cases = {
  /** The main thread waits, blocked, for a Worker whose query hangs. */
  async blocked() {
    await import("hangup/register");
    const [port, flag] = [await quietServer(), new Int32Array(new SharedArrayBuffer(4))];
    const worker = start("query", { port, flag });
    await message(worker);
    const mend = await drop(port);
    worker.postMessage("vanished");
    const woken = Atomics.wait(flag, 0, 0, 20_000) !== "timed-out";
    await mend();
    return woken;
  },

  /** A Worker with the shorter budget gives up a socket that the main thread has paused. */
  async elsewhere() {
    const port = await quietServer();
    let heard = 0;
    const filter = ({ remoteAddress }) => remoteAddress.port === port;
    protect({ peerTimeout: 60_000, filter, onLost: () => heard++ });
    const socket = net.connect(port, "127.0.0.1").pause();
    await message(start("protect"));
    await sleep(500);
    const mend = await drop(port);
    const code = await Promise.race([errorOf(socket), sleep(20_000, "hung")]);
    await sleep(500);
    await mend();
    return { code, heard };
  },

  /** Workers are terminated while they sweep and tune the main thread's sockets. */
  async terminated() {
    let open = 0;
    const port = await portOf(net.createServer((socket) => {
      open++;
      socket.on("error", () => {}).on("close", () => open--).resume();
    }));
    const before = countSockets();
    for (let round = 0; round < 12; round++) {
      const sockets = Array.from({ length: 150 }, () => net.connect(port, "127.0.0.1"));
      const worker = start("protect");
      await message(worker);
      await sleep(52 + 3 * round);
      await worker.terminate();
      for (const socket of sockets) socket.destroy();
    }
    for (let i = 0; i < 400 && (open > 0 || countSockets() > before); i++) await sleep(25);
    return { open, left: countSockets() - before };
  },
};

const jobs = {
  async query({ port, flag }) {
    await import("hangup/register");
    const socket = net.connect(port, "127.0.0.1").resume();
    await sleep(500);
    parentPort.postMessage("connected");
    await once(parentPort, "message");
    socket.write("query");
    await errorOf(socket);
    Atomics.store(flag, 0, 1);
    Atomics.notify(flag, 0);
  },
  async protect() {
    protect({ peerTimeout: 2000 });
    parentPort.postMessage("protecting");
    await sleep(30_000);
  },
};

if (isMainThread) {
  console.log(JSON.stringify(await cases[process.argv[2]]()));
  process.exit();
} else await jobs[workerData.job](workerData);
