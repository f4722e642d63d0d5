// Workers use the kernel detector, and then exit or are terminated.

import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { countDescriptors, countSockets } from "../../scripts/common/descriptors.js";

/** The kinds that Hangup opens. Runtimes leave pipes and cache files of their own behind. */
const count = () => countSockets() + countDescriptors(/eventpoll/);

async function detect(kernel) {
  const { connect, listen } = await import("hangup");
  let accept;
  const accepted = new Promise((resolve) => accept = resolve);
  const listener = await listen({ port: 0, readAhead: 0, kernel }, accept);
  const client = await connect({ ...listener.address, kernel });
  await client.write("unread");
  await sleep(100);
  await client.write("behind it");
  await client.closeWrite();
  const near = await accepted;
  const info = kernel ? await near.closed : {};
  client.abort();
  await listener.close({ timeout: 0 });
  return `${info.reason} by ${info.detectedBy}`;
}

async function run(kernel, times) {
  const before = count();
  const endings = [];
  for (let i = 0; i < times; i++) {
    const stays = i % 2 === 1;
    const worker = new Worker(new URL(import.meta.url), { workerData: { kernel, stays } });
    const exited = once(worker, "exit");
    endings.push(...await once(worker, "message"));
    if (stays) await worker.terminate();
    await exited;
  }
  for (let i = 0; i < 40 && kernel && count() > before; i++) await sleep(50);
  return { endings, left: Math.max(count() - before, 0) };
}

if (isMainThread) {
  // The runtime opens some descriptors of its own for the first Worker.
  await run(false, 2);
  await sleep(300);
  console.log(JSON.stringify(await run(true, 6)));
} else {
  parentPort.postMessage(await detect(workerData.kernel));
  for (let i = 0; workerData.stays && i < 500; i++) await sleep(20);
}
