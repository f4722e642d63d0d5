/** How each protection hears of the sockets that the others give up. */

import { type CloseInfo, closeInfo, silenceOf, timedOut } from "../peer/close_info.ts";
import { losses } from "../peer/messages.ts";
import type { SocketEnds } from "../peer/peer.ts";

/** Plain data, since it also goes to other threads. */
export interface Loss {
  /** The kernel's id of the socket. */
  readonly id: number;
  readonly ends: SocketEnds;
  readonly info: CloseInfo;
  /** Whether the socket is being ended. */
  readonly cut: boolean;
  readonly silentMs?: number | undefined;
}

/** A line to the other threads of the process, and to other copies of Hangup. */
export interface Broadcast {
  /** Which losses this thread publishes, so that the process does so once: the main one if it can. */
  readonly publishes: "all" | "own" | "none";
  post(loss: Loss): void;
  close(): void;
}

export type OpenBroadcast = (heard: (loss: Loss) => void) => Broadcast | undefined;

export interface LossListener {
  lost(loss: Loss): void;
  /** Whether it guards this socket, and would end it. */
  wouldCut(id: number): boolean;
}

const listeners = new Set<LossListener>();
let broadcast: Broadcast | undefined;

/** Returns a function that stops listening. */
export function listenForLosses(listener: LossListener, open: OpenBroadcast): () => void {
  if (listeners.add(listener).size === 1) broadcast = open(heardFromAfar);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    broadcast?.close();
    broadcast = undefined;
  };
}

export function announceLoss(loss: Loss): void {
  broadcast?.post({ ...loss, silentMs: silenceOf(loss.info) });
  tell(loss, broadcast?.publishes !== "none");
}

function heardFromAfar({ info: { reason, detectedBy }, ...loss }: Loss): void {
  const { silentMs } = loss;
  const info = silentMs === undefined
    ? closeInfo(reason, detectedBy)
    : timedOut(detectedBy, silentMs);
  tell({ ...loss, info }, broadcast?.publishes === "all");
}

function tell(loss: Loss, publishes: boolean): void {
  if (publishes && losses.heard) publish(loss);
  for (const listener of listeners) listener.lost(loss);
}

/** A trial run says nothing of a socket that another protection is going to end, or has ended. */
function publish({ id, ends, info, cut }: Loss): void {
  const willBeCut = info.reason === "timeout" && [...listeners].some((it) => it.wouldCut(id));
  if (!cut && (willBeCut || losses.has(`${id} true`))) return;
  losses.publishOnce(`${id} ${cut}`, { ...structuredClone(ends), info, destroyed: cut });
}
