import { now, Timer } from "../base/clock.ts";
import { Deadline } from "../base/deadline.ts";
import type { TcpSample } from "../detect/kernel.ts";
import type { Settings } from "../peer/settings.ts";

export interface LingerOwner {
  /** Whether output is known to be undelivered. */
  flushing(): boolean;
  /** Whether this side has begun to close. */
  closing(): boolean;
  sample(): TcpSample | undefined;
  expire(): void;
}

/**
 * The deadline of a connection that is on its way out. Output that does not move gets
 * `closeTimeout`, as does draining as a whole; with nothing to send, silence gets `lingerTimeout`.
 *
 * The kernel holds megabytes and asks for more only when much of that is gone, so a slow reader can
 * look stuck from here. Where the kernel can be asked, its acknowledgements count as progress.
 */
export class Linger {
  readonly #target: LingerOwner;
  readonly #settings: Settings;
  readonly #deadline: Deadline;
  readonly #sampler = new Timer(() => this.#sample());
  #activeAt = now();
  #advancedAt = this.#activeAt;
  #last: { at: number; bytesAcked: number; undelivered: boolean } | undefined;

  constructor(target: LingerOwner, settings: Settings) {
    this.#target = target;
    this.#settings = settings;
    this.#deadline = new Deadline(() => this.#due(), () => target.expire());
    this.#sampleLater();
  }

  /** The peer has sent something, or the application has read. */
  active(): void {
    this.#activeAt = now();
  }

  /** Output has moved, or a new stage has begun. */
  advanced(): void {
    this.#activeAt = this.#advancedAt = now();
    this.#deadline.refresh();
  }

  stop(): void {
    this.#deadline.cancel();
    this.#sampler.cancel();
  }

  #flushing(): boolean {
    return this.#target.flushing() || (this.#target.closing() && !!this.#last?.undelivered);
  }

  #due(): number {
    const stuckAt = this.#advancedAt + this.#settings.closeTimeout;
    if (this.#flushing()) return stuckAt;
    const silentAt = this.#activeAt + this.#settings.lingerTimeout;
    return this.#target.closing() ? Math.min(silentAt, stuckAt) : silentAt;
  }

  #sampleLater(): void {
    const { lingerTimeout, closeTimeout } = this.#settings;
    this.#sampler.after(Math.max(Math.min(lingerTimeout, closeTimeout) / 4, 10));
  }

  #sample(): void {
    const sample = this.#target.sample();
    if (sample === undefined) return;
    const last = this.#last;
    if (last?.undelivered && sample.bytesAcked !== last.bytesAcked) {
      this.#advancedAt = Math.max(this.#advancedAt, last.at);
      if (this.#target.closing()) this.active();
    }
    // The FIN itself counts as one byte.
    this.#last = { at: now(), bytesAcked: sample.bytesAcked, undelivered: sample.unackedBytes > 1 };
    if (last?.undelivered && !this.#last.undelivered) this.#deadline.refresh();
    this.#sampleLater();
  }
}
