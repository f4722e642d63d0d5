// First wants the kernel detector while it has no descriptor to spare, and later has some.

import { closeSync, openSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { capabilities } from "hangup";

// Deno opens descriptors of its own soon after it starts, and panics if it cannot.
await sleep(2000);
const hoard = [];
try {
  while (hoard.length < 1000) hoard.push(openSync(process.execPath));
} catch (error) {
  if (error.code !== "EMFILE") throw error;
}
const starved = capabilities().kernel;
for (const descriptor of hoard) closeSync(descriptor);

for (let i = 0; i < 50 && !capabilities().kernel; i++) await sleep(100);
console.log(JSON.stringify({ starved, later: capabilities().kernel }));
