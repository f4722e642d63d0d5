// A server that its parent talks to over stdin and stdout, as an MCP one is. It exits when the
// parent has gone, even if it is busy and has input unread. Try: type 1000, Enter, and Ctrl-D.

import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { watch } from "hangup";

watch(process.stdin).onClose(() => process.exit());

// Stands in for what keeps a real server alive: a pool, a file watcher, a cache's timer.
setInterval(() => {}, 60_000);

// Each request is a line that says how many ms its work takes.
for await (const line of createInterface({ input: process.stdin })) {
  console.log(`started ${line}`);
  await sleep(Math.min(Number(line), 60_000));
  console.log(`finished ${line}`);
}
