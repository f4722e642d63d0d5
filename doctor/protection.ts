/** As much of `protect()` as can be seen while no packet is dropped. */

import { connect, createServer, type Socket } from "node:net";
import { protect, type Protection, watch } from "../mod.ts";
import type { Patience } from "./patience.ts";
import { LOOPBACK, portOf } from "./servers.ts";

/** The shortest budget, with which a quiet peer is probed after a second. */
const PEER_TIMEOUT = 2000;
/** Well over the grain of the kernel's clock, and under the time to the first probe. */
const MARGIN = 500;

export async function observeFinding(patience: Patience, longest: number): Promise<string> {
  const { protection } = await protectedClient(patience);
  patience.limit(longest);
  return await patience.until(() => protection.sockets > 0) ? "found" : "missed";
}

/** Neither end sends anything, so an acknowledgement can only be the answer to a probe. */
export async function observeProbing(patience: Patience, longest: number): Promise<string> {
  const { client } = await protectedClient(patience);
  const quietSince = performance.now();
  patience.limit(longest);
  return await patience.until(() => {
    const quiet = performance.now() - quietSince;
    const sinceLastAck = sinceLastAckOf(client);
    if (sinceLastAck === undefined) return "not visible";
    return sinceLastAck < quiet - MARGIN && "probed";
  }) ?? "missed";
}

/** The watch lasts only an instant, so that it sends no probes of its own. */
function sinceLastAckOf(socket: Socket): number | undefined {
  const peer = watch(socket);
  const info = peer.tcpInfo();
  peer.stop();
  return info?.sinceLastAckMs;
}

/** A plain node:net client, under a protection that leaves the other trials' sockets alone. */
async function protectedClient(
  patience: Patience,
): Promise<{ client: Socket; protection: Protection }> {
  const port = await portOf(createServer((socket) => socket.on("error", () => {})));
  const protection = protect({
    peerTimeout: PEER_TIMEOUT,
    filter: ({ remoteAddress }) => remoteAddress.port === port,
  });
  let outcome: Error | true | undefined;
  const client = connect({ host: LOOPBACK, port }, () => outcome = true)
    .on("error", (error) => outcome = error);
  const connected = await patience.until(() => outcome);
  if (connected !== true) throw connected ?? new Error("the client did not connect in time");
  return { client, protection };
}
