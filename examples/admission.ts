// Health checks and port scans never reach this handler, and at most 1000 peers are held.

import { listen } from "hangup";

const options = { port: Number(process.env.PORT ?? 7000), deferAccept: 3000, maxConnections: 1000 };
let served = 0;

const listener = await listen(options, async (connection) => {
  connection.write(`You are client ${++served}\n`);
  await connection.close();
});
console.log("Listening on", listener.address);
