import { Timer } from "../base/clock.ts";
import type { KernelSocket } from "../detect/kernel.ts";

/** What all grown buffers may add to the kernel's TCP memory, which the whole machine shares. */
const SHARED_BYTES = 64 * 1024 * 1024;
const GROWTH = 4;
const RECHECK = 250;

let sharedInUse = 0;
/** By socket, and only while a socket has been grown or is waiting to be. */
const windows = new Map<number, ReceiveWindow>();

/**
 * Read-ahead for a socket that other code reads: its receive buffer is grown as it fills, so that
 * a FIN behind unread input can arrive. The growth stays charged until that input is gone, even
 * after the watch has ended.
 */
export class ReceiveWindow {
  readonly #socket: KernelSocket;
  readonly #timer = new Timer(() => this.#recheck());
  #charged = 0;
  /** The window that the watches want, or 0 when they have all ended. */
  #wanted = 0;
  #granted = 0;

  /** For when input has been left unread. Lets up to `readAhead` bytes arrive. */
  static makeRoom(socket: KernelSocket, readAhead: number): void {
    const buffer = socket.receiveBuffer();
    // With room to spare, since the kernel counts its own overhead against the buffer.
    const wanted = Math.min(Math.ceil(readAhead * 1.5), 2 ** 30);
    if (buffer === undefined || !isFull(buffer) || buffer.size >= 2 * wanted) return;
    const window = windows.get(socket.id) ?? new ReceiveWindow(socket);
    window.#wanted = Math.max(window.#wanted, wanted);
    window.#grow(buffer);
  }

  static stopGrowing(socket: KernelSocket): void {
    const window = windows.get(socket.id);
    if (window !== undefined && !socket.shared) window.#wanted = 0;
  }

  private constructor(socket: KernelSocket) {
    this.#socket = socket;
    windows.set(socket.id, this);
    this.#timer.after(RECHECK);
  }

  /**
   * The kernel grows the buffer to fit a low-water mark, and does not shrink it when the mark is
   * put back. `SO_RCVBUF` would be capped by `rmem_max`, and would end autotuning.
   */
  #grow({ size }: { size: number }): void {
    const target = Math.min(GROWTH * size, this.#wanted, size + SHARED_BYTES - sharedInUse);
    if (target <= this.#granted || (target <= size && target < this.#wanted)) return;
    this.#granted = target;
    this.#socket.withOptions((options) => {
      const mark = options.get("lowWater");
      options.set("lowWater", target);
      options.set("lowWater", mark);
    });
    const growth = (this.#socket.receiveBuffer()?.size ?? size) - size;
    this.#charged += growth;
    sharedInUse += growth;
  }

  #recheck(): void {
    const buffer = this.#socket.receiveBuffer();
    if (buffer === undefined || buffer.used === 0 || this.#charged + this.#wanted === 0) {
      sharedInUse -= this.#charged;
      return void windows.delete(this.#socket.id);
    }
    if (isFull(buffer)) this.#grow(buffer);
    this.#timer.after(RECHECK);
  }
}

/** The window can shut at half of the buffer, the rest being kept for overhead. */
function isFull({ used, size }: { used: number; size: number }): boolean {
  return used >= 0.4 * size;
}
