import { type Backlog, SendTimeout } from "../detect/send_timeout.ts";
import type { KernelSocket } from "../detect/kernel.ts";
import { type CloseInfo, timedOut } from "../peer/close_info.ts";
import type { Settings } from "../peer/settings.ts";
import { followSignal } from "../base/shared_signal.ts";
import type { WatchTarget } from "./target.ts";
import { TrafficMonitor } from "./traffic_monitor.ts";

/** What those parts need of their watch. */
export interface TimedWatch {
  readonly socket: KernelSocket | undefined;
  backlog(): Backlog;
  peerLost(info: CloseInfo): void;
  stop(): void;
}

/** Starts what a watch's options ask for. Gives a function that stops it all, if there is any. */
export function startOptionalDetectors(
  watch: TimedWatch,
  target: WatchTarget,
  settings: Settings,
  signal: AbortSignal | undefined,
): (() => void) | undefined {
  const { idleTimeout, sendTimeout, writeProbe } = settings;
  const lost = (info: CloseInfo): void => watch.peerLost(info);
  const sending = sendTimeout !== Infinity && target.kind !== "download"
    ? new SendTimeout(sendTimeout, () => watch.backlog(), () => watch.socket?.sample(), lost)
    : undefined;
  const traffic = target.kind !== "request" && (idleTimeout !== Infinity || writeProbe)
    ? new TrafficMonitor(target, settings, () => lost(timedOut("timer", idleTimeout)))
    : undefined;
  const unfollow = signal && followSignal(signal, () => watch.stop());
  return (sending ?? traffic ?? unfollow) && (() => {
    sending?.stop();
    traffic?.stop();
    unfollow?.();
  });
}
