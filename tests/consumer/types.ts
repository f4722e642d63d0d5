// Type-checked against the installed package, and not run.

import { adopt, bridge, type CloseReason, connect, listen, pipeProcess, watch } from "hangup";

await using listener = await listen({ port: 0 }, async (client) => {
  const sent: number = (await bridge(client, await connect({ path: "socket" }))).aToB;
  await pipeProcess(client, "echo", [String(sent)], { stderr: "peer" });
});

await using connection = await connect({ ...listener.address, writeProbe: { interval: 1000 } });
for await (const chunk of connection) await connection.write(chunk);
await connection.readable.pipeTo(adopt(new TransformStream()).writable);

using peer = watch(new Request("http://localhost/"));
export const reason: CloseReason = (await peer.closed).reason;

// @ts-expect-error: a time is a number
await connect({ port: 1, peerTimeout: "5s" });
// @ts-expect-error: there is nothing to watch in a string
watch("socket");
