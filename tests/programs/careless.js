// Awaits none of the calls that fail, with every timer that a connection can have running.

import { connect, listen } from "hangup";

const options = {
  kernel: process.argv[2] === "true",
  readAhead: 0,
  idleTimeout: 1e9,
  writeProbe: { interval: 1e9 },
  signal: new AbortController().signal,
};
const accepted = [];
const listener = await listen({ port: 0, ...options }, (connection) => {
  accepted.push(connection);
  connection.write("ready");
});
const client = await connect({ ...listener.address, ...options });
await client.read();
const [server] = accepted;

client.write(new Uint8Array(32 << 20));
client.closeWrite();
client.read();
await server.read();
await server.probe();
client.abort();
client.write("too late");
client.read();
server.write("to nobody");
await server.closed;
server.write("too late");
server.closeWrite();
await listener.close();
console.log(JSON.stringify([client.closeInfo.reason, server.closeInfo.reason]));
