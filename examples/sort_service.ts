// Serves `sort` over TCP. Try: printf 'b\na\n' | nc -N 127.0.0.1 7000

import { listen, pipeProcess } from "hangup";

// `sort` answers only when its input has ended, so the client's FIN must not end the connection.
const options = { port: Number(process.env.PORT ?? 7000), allowHalfOpen: true };

const listener = await listen(options, async (connection) => {
  const { code, signal, endedFirst } = await pipeProcess(connection, "sort");
  console.log(`sort ended with ${signal ?? code}; the ${endedFirst} ended first`);
});
console.log("Listening on", listener.address);
