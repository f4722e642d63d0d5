/** How each protection hears of the sockets that the others give up. */

import type { CloseInfo } from "../peer/close_info.ts";
import type { SocketEnds } from "../peer/peer.ts";

/** Plain data, since it also goes to other threads. */
export interface Loss {
  /** The kernel's id of the socket. */
  readonly id: number;
  readonly ends: SocketEnds;
  readonly info: CloseInfo;
  /** Whether the socket is being ended. */
  readonly cut: boolean;
}

/** A line to the other threads of the process, and to other copies of Hangup. */
export interface Broadcast {
  post(loss: Loss): void;
  close(): void;
}

export type OpenBroadcast = (heard: (loss: Loss) => void) => Broadcast | undefined;

const listeners = new Set<(loss: Loss) => void>();
let broadcast: Broadcast | undefined;

/** Returns a function that stops listening. */
export function listenForLosses(listener: (loss: Loss) => void, open: OpenBroadcast): () => void {
  if (listeners.add(listener).size === 1) broadcast = open(tellListeners);
  return () => {
    if (!listeners.delete(listener) || listeners.size > 0) return;
    broadcast?.close();
    broadcast = undefined;
  };
}

export function announceLoss(loss: Loss): void {
  broadcast?.post(loss);
  tellListeners(loss);
}

function tellListeners(loss: Loss): void {
  for (const listener of listeners) listener(loss);
}
