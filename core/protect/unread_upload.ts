import { Timer } from "../base/clock.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import type { CloseInfo } from "../peer/close_info.ts";
import type { SocketEnds } from "../peer/peer.ts";
import { DEFAULTS } from "../peer/settings.ts";
import type { ProtectionPolicy } from "./protection.ts";
import type { SocketSweep } from "./socket_sweep.ts";
import type { WatchTarget } from "../watch/target.ts";
import { WatchMachine, type WatchOwner } from "../watch/watch_machine.ts";

/** An upload of which no byte is taken for this long is not being read. */
const STALL = 300;

const SETTINGS = { ...DEFAULTS, claimsSocket: false };
const HALF_OPEN_SETTINGS = { ...SETTINGS, allowHalfOpen: true };

/**
 * Ends the responses of clients that have left behind an unread upload, so that the framework's own
 * signal fires. An upload that is being read is left to reach its end, and the server the FIN.
 */
export class UnreadUploads {
  readonly #policy: ProtectionPolicy;
  readonly #sweep: SocketSweep;
  readonly #loadKernel: KernelLoader;
  readonly #watches = new Set<WatchMachine>();
  #stopped = false;

  constructor(policy: ProtectionPolicy, sweep: SocketSweep, loadKernel: KernelLoader) {
    this.#policy = policy;
    this.#sweep = sweep;
    this.#loadKernel = loadKernel;
  }

  /** Follows a request that has a body. `allowHalfOpen` says that its server goes on after a FIN. */
  add(target: WatchTarget, allowHalfOpen: boolean): void {
    let ends: SocketEnds | undefined;
    const owner: WatchOwner = {
      mayTouch: (socket) => !!(ends = socket.ends()) && this.#sweep.accepts(socket.id, ends),
      watchEnded: (info) => {
        this.#watches.delete(watch);
        if (info?.detectedBy === "kernel") this.#endIfStalled(target, watch, ends!, info);
      },
    };
    const settings = allowHalfOpen ? HALF_OPEN_SETTINGS : SETTINGS;
    const watch = new WatchMachine(target, settings, this.#loadKernel, owner);
    this.#watches.add(watch);
    watch.start();
  }

  stop(): void {
    this.#stopped = true;
    for (const watch of this.#watches) watch.stop();
  }

  /** Ends by itself, since no more input can arrive than the kernel has already. */
  #endIfStalled(target: WatchTarget, watch: WatchMachine, ends: SocketEnds, info: CloseInfo): void {
    const unread = watch.tcpInfo()?.unreadBytes;
    if (unread === undefined) return;
    new Timer(() => {
      if (this.#stopped || target.progress?.() !== "open") return;
      if (watch.tcpInfo()?.unreadBytes !== unread) {
        return this.#endIfStalled(target, watch, ends, info);
      }
      if (this.#policy.destroy) watch.destroyTarget(info);
      // The sweep has reported a peer that vanished.
      if (info.reason !== "timeout") this.#policy.reportLost(ends, info);
    }).after(STALL);
  }
}
