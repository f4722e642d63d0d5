// A fetch whose server vanishes in mid-response, with protect() if the argument says so.

import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { protect } from "hangup";
import { dropPorts } from "../common/outages.js";
import { portOf } from "../common/serving.js";
import { PEER_TIMEOUT } from "./scenarios.js";

if (process.argv[2] === "protected") protect({ peerTimeout: PEER_TIMEOUT });

const port = await portOf(createServer((_req, res) => res.write("half of an answer")));
const response = await fetch(`http://127.0.0.1:${port}/`);
const mend = await dropPorts(port);
const began = performance.now();
const fate = await Promise.race([
  response.text().then(() => "ends", () => "fails"),
  sleep(3 * PEER_TIMEOUT, "STILL HANGS"),
]);
console.log(`${fate} after ${((performance.now() - began) / 1000).toFixed(1)} s`);
await mend();
process.exit();
