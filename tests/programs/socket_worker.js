import net from "node:net";
import { parentPort, workerData } from "node:worker_threads";

net.connect(workerData, "127.0.0.1", () => parentPort.postMessage("connected"))
  .on("error", ({ code }) => parentPort.postMessage(code))
  .resume();
