/** The runtime's own ways to pass messages: `diagnostics_channel`, and `BroadcastChannel`. */

import type { Broadcast, Loss } from "../../core/protect/losses.ts";
import { builtin, currentProcess, hasBuiltins, isMainThread } from "./builtins.ts";
import type { Outlets } from "../../core/base/channel.ts";
import { isDebugging, logEverything } from "./log.ts";

/** Returns a function that unsubscribes. */
export function subscribe<T>(names: string[], listener: (message: T) => void): () => void {
  const channels = hasBuiltins() ? names.map(builtin("node:diagnostics_channel").channel) : [];
  const subscriber = listener as (message: unknown) => void;
  for (const channel of channels) channel.subscribe(subscriber);
  return () => channels.forEach((channel) => channel.unsubscribe(subscriber));
}

export const NODE_OUTLETS: Outlets = {
  channel(name) {
    try {
      const channel = builtin("node:diagnostics_channel").channel(name);
      if (isDebugging()) logEverything();
      return channel;
    } catch {
      // An unknown host, which has no channels or only imitates them.
      return { hasSubscribers: false, publish() {} };
    }
  },
  warn(message) {
    const process = currentProcess();
    if (typeof process?.emitWarning !== "function") console.warn(message);
    else process.emitWarning(message, { code: "HANGUP_UNUSED_OPTION" });
  },
};

/** Workers inherit this mark if they are started while the main thread has a protection. */
const MAIN_LISTENS = "hangup.losses.main";

/** It does not keep the thread alive. The number in its name is that of the message's shape. */
export function openBroadcast(heard: (loss: Loss) => void): Broadcast {
  const threads = builtin("node:worker_threads");
  const channel = new threads.BroadcastChannel("hangup.losses.1");
  const main = isMainThread();
  const inMain = (): number => Number(threads.getEnvironmentData(MAIN_LISTENS) ?? 0);
  if (main) threads.setEnvironmentData(MAIN_LISTENS, inMain() + 1);
  channel.onmessage = (event) => heard((event as { data: Loss }).data);
  channel.unref();
  return {
    publishes: main ? "all" : inMain() > 0 ? "none" : "own",
    post: (loss) => channel.postMessage(loss),
    close() {
      if (main) threads.setEnvironmentData(MAIN_LISTENS, inMain() - 1);
      channel.close();
    },
  };
}
