/** The runtime's own ways to pass messages: `diagnostics_channel`, and `BroadcastChannel`. */

import type { Broadcast, Loss } from "../../core/protect/losses.ts";
import { builtin, hasBuiltins } from "./builtins.ts";

/** Returns a function that unsubscribes. */
export function subscribe<T>(names: string[], listener: (message: T) => void): () => void {
  const channels = hasBuiltins() ? names.map(builtin("node:diagnostics_channel").channel) : [];
  const subscriber = listener as (message: unknown) => void;
  for (const channel of channels) channel.subscribe(subscriber);
  return () => channels.forEach((channel) => channel.unsubscribe(subscriber));
}

/** It does not keep the thread alive. The number in its name is that of the message's shape. */
export function openBroadcast(heard: (loss: Loss) => void): Broadcast {
  const channel = new (builtin("node:worker_threads").BroadcastChannel)("hangup.losses.1");
  channel.onmessage = (event) => heard((event as { data: Loss }).data);
  channel.unref();
  return { post: (loss) => channel.postMessage(loss), close: () => channel.close() };
}
