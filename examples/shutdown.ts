// An echo server that, on SIGTERM, stops accepting, says goodbye, and is gone within five seconds.

import { listen } from "hangup";

const listener = await listen({ port: Number(process.env.PORT ?? 7000) }, async (connection) => {
  const signal = listener.closing;
  try {
    for (let chunk; (chunk = await connection.read({ signal })) !== null;) {
      await connection.write(chunk);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
    connection.write("Going down\n");
    await connection.close();
  }
});

process.on("SIGTERM", async () => {
  const { forced } = await listener.close({ timeout: 5000 });
  console.log(`Stopped; ${forced} had to be cut`);
});
console.log("Listening on", listener.address);
