// What the package checks run: one client finishes and one resets, with their data unread.

import { once } from "node:events";
import net from "node:net";

export async function detect({ capabilities, listen }) {
  const reasons = [];
  let accept;
  const listener = await listen({ port: 0 }, (connection) => accept(connection));
  for (const leave of ["end", "resetAndDestroy"]) {
    const accepted = new Promise((resolve) => accept = resolve);
    const client = net.connect(listener.address.port, "127.0.0.1");
    await once(client, "connect");
    const connection = await accepted;
    await new Promise((resolve) => client.write("unread", resolve));
    client.resume()[leave]();
    reasons.push((await connection.closed).reason);
    await connection.close();
  }
  await listener.close();
  console.log(`${reasons.join(" ")}, kernel: ${capabilities().kernel}`);
}
