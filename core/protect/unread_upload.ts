import { Timer } from "../base/clock.ts";
import type { KernelLoader } from "../detect/kernel.ts";
import { DEFAULTS } from "../peer/settings.ts";
import { announceLoss, type Loss } from "./losses.ts";
import type { ProtectionPolicy } from "./protection.ts";
import type { SocketSweep } from "./socket_sweep.ts";
import type { ResponseTarget } from "../watch/target.ts";
import { type WatchOwner, WatchRecord } from "../watch/watch_record.ts";

/** An upload of which no byte is taken for this long is not being read. */
const STALL = 300;

const SETTINGS = { ...DEFAULTS, internal: true };
const HALF_OPEN_SETTINGS = { ...SETTINGS, allowHalfOpen: true };

/**
 * Tells the handlers of clients that have left behind an unread upload, so that the framework's own
 * signal fires. The socket is left open, since the handler may yet read all that has arrived.
 */
export class UnreadUploads {
  readonly #policy: ProtectionPolicy;
  readonly #sweep: SocketSweep;
  readonly #loadKernel: KernelLoader;
  readonly #watches = new Set<WatchRecord>();
  #stopped = false;

  constructor(policy: ProtectionPolicy, sweep: SocketSweep, loadKernel: KernelLoader) {
    this.#policy = policy;
    this.#sweep = sweep;
    this.#loadKernel = loadKernel;
  }

  /**
   * Follows a request that has a body. `allowHalfOpen` says that its server goes on after a FIN, and
   * `tell` tells its handler that the client has left.
   */
  add(target: ResponseTarget, allowHalfOpen: boolean, tell: () => void): void {
    let socket: Pick<Loss, "id" | "ends"> | undefined;
    const owner: WatchOwner = {
      mayTouch: (found) => {
        const ends = found.ends();
        socket = ends && { id: found.id, ends };
        return socket !== undefined && this.#sweep.accepts(socket.id, socket.ends);
      },
      watchEnded: (info) => {
        this.#watches.delete(watch);
        // A peer that vanished is the sweep's to report.
        if (info?.detectedBy !== "kernel" || info.reason === "timeout") return;
        this.#whenStalled(target, watch, () => {
          if (this.#policy.destroy) tell();
          announceLoss({ ...socket!, info, cut: false });
        });
      },
    };
    const settings = allowHalfOpen ? HALF_OPEN_SETTINGS : SETTINGS;
    const watch = new WatchRecord(target, settings, this.#loadKernel, owner);
    this.#watches.add(watch);
    watch.start();
  }

  stop(): void {
    this.#stopped = true;
    for (const watch of this.#watches) watch.stop();
  }

  /** Ends by itself, since no more input can arrive than the kernel has already. */
  #whenStalled(target: ResponseTarget, watch: WatchRecord, callback: () => void): void {
    const unread = watch.tcpInfo()?.unreadBytes;
    if (unread === undefined) return;
    new Timer(() => {
      if (this.#stopped || target.progress() !== "open") return;
      if (watch.tcpInfo()?.unreadBytes === unread) callback();
      else this.#whenStalled(target, watch, callback);
    }).after(STALL);
  }
}
