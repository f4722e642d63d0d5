// A TCP proxy to a local port, in which a half-close stays a half-close and a reset a reset.

import { bridge, connect, listen } from "hangup";

const target = { port: Number(process.env.TARGET_PORT ?? 8000), allowHalfOpen: true };
const options = { port: Number(process.env.PORT ?? 7000), allowHalfOpen: true };

const listener = await listen(options, async (client) => {
  const { aToB, bToA, a, b } = await bridge(client, await connect(target));
  console.log(`${aToB} bytes up, ${bToA} down; client: ${a.reason}, server: ${b.reason}`);
});
console.log("Listening on", listener.address);
