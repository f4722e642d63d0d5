import { Timer } from "../base/clock.ts";
import type { ProcessSocket } from "../detect/kernel.ts";
import { hasPortableMonitor } from "../detect/portable_monitors.ts";
import { type SilenceListener, SilenceMonitor } from "../detect/silence_monitor.ts";
import { timedOut } from "../peer/close_info.ts";
import { announceLoss } from "./losses.ts";
import type { ProtectionPolicy, SocketOwners } from "./protection.ts";

/** One socket under `protect()`: it is monitored, and announced as lost if its peer vanishes. */
export class ProtectedSocket implements SilenceListener {
  readonly #socket: ProcessSocket;
  readonly #policy: ProtectionPolicy;
  readonly #owners: SocketOwners;
  #monitor: SilenceMonitor | undefined;
  #timer: Timer | undefined;

  constructor(socket: ProcessSocket, policy: ProtectionPolicy, owners: SocketOwners) {
    this.#socket = socket;
    this.#policy = policy;
    this.#owners = owners;
    this.#monitorIfFree();
  }

  get trial(): boolean {
    return !this.#policy.destroy;
  }

  /** `restore` is for a socket that may live on. */
  stop(restore: boolean): void {
    this.#monitor?.stop(restore);
    this.#monitor = undefined;
    this.#socket.monitored = false;
    this.#timer?.cancel();
  }

  vanished(silentMs: number): void {
    if (hasPortableMonitor(this.#socket)) return this.#standBack();
    const { id, ends } = this.#socket;
    this.stop(this.trial);
    announceLoss({ id, ends, info: timedOut("kernel", silentMs), cut: !this.trial });
  }

  /**
   * A peer that has closed forgets the connection after a minute, and then answers a probe with RST.
   * That would cost some runtimes the input that is still unread, all of which has arrived.
   */
  stopsAtFin(): boolean {
    const inKernel = this.#socket.sample()?.unreadBytes ?? 0;
    const unread = inKernel > 0 || !!this.#owners.find(this.#socket)?.hasUnread(0);
    if (unread) this.#standBack();
    return unread;
  }

  #standBack(): void {
    this.stop(true);
    (this.#timer ??= new Timer(() => this.#monitorIfFree())).after(this.#policy.peerTimeout / 8);
  }

  /** A watch or a connection with `kernel: false` keeps its own keepalive, and its own budget. */
  #monitorIfFree(): void {
    const { peerTimeout } = this.#policy;
    if (peerTimeout === Infinity) return;
    if (hasPortableMonitor(this.#socket)) return this.#standBack();
    this.#monitor = new SilenceMonitor(this.#socket, peerTimeout, "protection", this);
    this.#socket.monitored = true;
  }
}
