// Exits while the kernel holds output for a peer whose window has been shut for a while.

import { setTimeout as sleep } from "node:timers/promises";
import { listen } from "hangup";
import { MiB, pattern } from "../../scripts/common/pattern.js";

const { address } = await listen({ port: 0, peerTimeout: 2000 }, async (connection) => {
  await connection.read();
  await connection.write(pattern(MiB));
  await sleep(2500);
  process.exit();
});
console.log(address.port);
