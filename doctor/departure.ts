/** One real client that comes and goes, and what Hangup made of it. */

import { connect } from "node:net";
import type { CloseReason, Peer } from "../mod.ts";
import type { Patience } from "./patience.ts";
import { ANSWER, type Conduct, LOOPBACK, type StartServer } from "./servers.ts";

/** Time for input to pile up unread, and for a false alarm to show. */
const SETTLE = 250;

export interface Departure {
  readonly server: StartServer;
  readonly conduct: Conduct;
  /** What the client sends first. */
  readonly sends?: () => string | Uint8Array;
  readonly leaves: "FIN" | "RST";
}

/** Gives the reason that Hangup reported, or says what happened in its place. */
export async function observeDeparture(
  { server, conduct, sends, leaves }: Departure,
  patience: Patience,
  afterLeaving: number,
): Promise<string> {
  const seen: { peer?: Peer; reason?: CloseReason; failure?: Error } = {};
  const port = await server(conduct, (peer) => {
    seen.peer = peer;
    peer.onClose(({ reason }) => seen.reason = reason);
  });
  let received = "";
  const client = connect({ host: LOOPBACK, port, allowHalfOpen: true })
    .on("data", (data) => received += data)
    .on("error", (error) => seen.failure = error);
  if (sends !== undefined) client.write(sends());

  const isReady = () => !client.connecting && (conduct !== "answer" || received.includes(ANSWER));
  const peer = await patience.until(() => seen.failure ?? (isReady() && seen.peer));
  if (peer instanceof Error) throw peer;
  if (peer === undefined) throw new Error("the client was not served in time");

  if (conduct !== "answer") {
    await patience.pause(SETTLE);
    if (seen.reason !== undefined) return `${seen.reason}, too soon`;
  }
  if (leaves === "RST") client.resetAndDestroy();
  else client.end();

  patience.limit(afterLeaving);
  const reason = await patience.until(() => seen.reason) ?? "missed";
  if (reason !== "complete") return reason;
  await patience.pause(SETTLE);
  return peer.signal.aborted ? "complete, but aborted" : reason;
}
