import { Timer } from "../base/clock.ts";
import type { ProcessSocket } from "../detect/kernel.ts";
import { hasPortableMonitor } from "../detect/portable_monitors.ts";
import { type SilenceListener, SilenceMonitor } from "../detect/silence_monitor.ts";
import { closeInfo } from "../peer/close_info.ts";
import type { ProtectionPolicy } from "./protection.ts";

/** Long enough for the kernel's keepalive timer to have fired. */
const TIMEOUT_GRACE = 50;
const RECHECK = 250;

/** One socket under `protect()`: it is monitored, and ended in the kernel if its peer vanishes. */
export class ProtectedSocket implements SilenceListener {
  readonly #socket: ProcessSocket;
  readonly #policy: ProtectionPolicy;
  #monitor: SilenceMonitor | undefined;
  #timer: Timer | undefined;

  constructor(socket: ProcessSocket, policy: ProtectionPolicy) {
    this.#socket = socket;
    this.#policy = policy;
    this.#monitorIfFree();
  }

  /** `restore` is for a socket that may live on. */
  stop(restore: boolean): void {
    this.#monitor?.stop(restore);
    this.#monitor = undefined;
    this.#socket.monitored = false;
    this.#timer?.cancel();
  }

  vanished(): void {
    const { destroy } = this.#policy;
    const watched = hasPortableMonitor(this.#socket);
    this.stop(watched || !destroy);
    if (watched) return this.#monitorIfFree();
    if (destroy) this.#end();
    this.#policy.reportLost(this.#socket.ends, closeInfo("timeout", "kernel"));
  }

  /** A watch or a connection with `kernel: false` keeps its own keepalive, and its own budget. */
  #monitorIfFree(): void {
    const { peerTimeout } = this.#policy;
    if (peerTimeout === Infinity) return;
    if (hasPortableMonitor(this.#socket)) this.#later(peerTimeout / 8, () => this.#monitorIfFree());
    else this.#monitor = new SilenceMonitor(this.#socket, peerTimeout, this, true);
    this.#socket.monitored = this.#monitor !== undefined;
  }

  /**
   * With this `TCP_USER_TIMEOUT` the kernel gives the owner a true `ETIMEDOUT` at its next timer,
   * and setting the idle time makes that the keepalive timer, now.
   */
  #end(): void {
    this.#socket.withOptions((options) => {
      options.set("userTimeout", 1);
      options.set("keepIdle", 1);
    });
    if (this.#socket.sample()?.unackedBytes) this.#resetIfOpen();
    else this.#later(TIMEOUT_GRACE, () => this.#resetIfOpen());
  }

  /**
   * In mid-write the kernel's next timer can be minutes away, so the socket is reset instead. That
   * would drop input which is still unread, so it waits for the owner to take that.
   */
  #resetIfOpen(): void {
    const sample = this.#socket.sample();
    if (sample === undefined || sample.state === "CLOSE") return;
    if (sample.unreadBytes === 0) this.#socket.reset();
    this.#later(RECHECK, () => this.#resetIfOpen());
  }

  #later(delay: number, callback: () => void): void {
    (this.#timer = new Timer(callback)).after(delay);
  }
}
