// Knows nothing of Hangup. Its peers vanish, and it says what became of each socket.
//
//   operated.js COUNT WAIT ADDRESS:PORT...    COUNT sockets to each, for WAIT ms at most

import { once } from "node:events";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { dropPorts } from "../../scripts/common/outages.js";
import { startRemote } from "../../scripts/common/remote.js";
import { node } from "../../scripts/common/toolchain.js";

const [count, wait, ...targets] = process.argv.slice(2);
const places = targets.map((target) => /^(.*):(\d+)$/.exec(target))
  .map(([, host, port]) => ({ host, port: Number(port) }));
const servers = startRemote([node], new URL("mute_servers.js", import.meta.url));
await servers.call("listen", places);

const endings = {};
const errors = [];
for (const [i, place] of places.entries()) {
  endings[targets[i]] = "open";
  for (let n = 0; n < Number(count); n++) {
    const socket = net.connect(place).resume();
    await once(socket, "connect");
    errors.push(once(socket, "error").then(([{ code }]) => endings[targets[i]] = code));
  }
}
await sleep(1000);
const mend = await dropPorts(...places.map(({ port }) => port));
// In steps, so that a pause of this process delays it as it does Hangup.
let over = false;
Promise.all(errors).then(() => over = true);
for (let waited = 0; waited < Number(wait) && !over; waited += 100) await sleep(100);
await mend();
await servers.stop();
console.log(JSON.stringify(endings));
process.exit();
