import { Alarm } from "../base/clock.ts";
import { IdleTimer } from "../detect/idle_timeout.ts";
import type { Settings } from "../peer/settings.ts";
import type { Subject, Traffic } from "./target.ts";
import { WriteProbe } from "../detect/write_probe.ts";

const SAMPLES_PER_PERIOD = 8;

/**
 * `idleTimeout` and `writeProbe` for a watch. Listening for data would start the socket's flow, so
 * they are fed from its byte counts instead.
 */
export class TrafficTimers {
  readonly #subject: Subject;
  readonly #idle: IdleTimer | undefined;
  readonly #writeProbe: WriteProbe | undefined;
  readonly #period: number;
  readonly #alarm = new Alarm(() => this.#sample());
  #last: Traffic | undefined;

  constructor(subject: Subject, { idleTimeout, writeProbe }: Settings, expire: () => void) {
    this.#subject = subject;
    this.#period = Math.min(idleTimeout, writeProbe?.interval ?? Infinity) / SAMPLES_PER_PERIOD;
    if (writeProbe !== undefined && subject.prober !== undefined) {
      this.#writeProbe = new WriteProbe(writeProbe.interval, subject.prober(writeProbe));
    }
    if (idleTimeout !== Infinity && subject.traffic !== undefined) {
      this.#idle = new IdleTimer(idleTimeout, expire, () => this.#sample());
    }
    this.#sample();
  }

  stop(): void {
    this.#alarm.cancel();
    this.#idle?.stop();
    this.#writeProbe?.stop();
  }

  #sample(): void {
    const last = this.#last;
    const traffic = this.#last = this.#subject.traffic?.();
    if (traffic === undefined) return;
    this.#alarm.after(this.#period);
    this.#idle?.setReading(traffic.reading);
    if (traffic.written !== last?.written) this.#writeProbe?.spoke();
    if (traffic.read === last?.read) return;
    this.#idle?.heard();
    this.#writeProbe?.heard();
  }
}
