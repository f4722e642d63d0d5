// Checks an idle connection before using it again, so that no request goes into a closed one.

import { connect, type Connection, listen } from "hangup";

// A server that answers twice on a connection, and then closes it.
const listener = await listen({ port: 0 }, async (connection) => {
  for (let i = 0; i < 2 && await connection.read() !== null; i++) await connection.write("pong");
  await connection.close();
});

const idle: Connection[] = [];

async function checkOut(): Promise<Connection> {
  for (let connection; (connection = idle.pop());) {
    if (await connection.probe() === "open") return console.log("Reused"), connection;
    connection.close();
  }
  console.log("Connected");
  return await connect(listener.address);
}

for (let i = 0; i < 3; i++) {
  const connection = await checkOut();
  await connection.write("ping");
  await connection.read();
  idle.push(connection);
  // Time passes, in which the server closes.
  if (i === 1) await connection.closed;
}
await Promise.all(idle.map((connection) => connection.close()));
await listener.close();
