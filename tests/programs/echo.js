import { listen } from "hangup";

const { address } = await listen({ port: 0 }, async (connection) => {
  for await (const chunk of connection) await connection.write(chunk);
});
console.log(`Listening on port ${address.port}`);
