// A TCP echo server that says how each peer left. Try: nc 127.0.0.1 7000

import { listen } from "hangup";

const listener = await listen({ port: Number(process.env.PORT ?? 7000) }, async (connection) => {
  connection.onClose(({ reason }) => console.log(`The peer left: ${reason}`));
  for await (const chunk of connection) await connection.write(chunk);
});
console.log("Listening on", listener.address);
