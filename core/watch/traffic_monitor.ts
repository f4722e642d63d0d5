import { Timer } from "../base/clock.ts";
import { IdleTimeout } from "../detect/idle_timeout.ts";
import type { Settings } from "../peer/settings.ts";
import type {
  DownloadTarget,
  ResponseTarget,
  SocketTarget,
  Traffic,
  VisibleTarget,
} from "./target.ts";
import { WriteProbe } from "../detect/write_probe.ts";

const SAMPLES_PER_PERIOD = 8;

/**
 * `idleTimeout` and `writeProbe` for a watch. Listening for data would start the socket's flow, so
 * they are fed from its byte counts instead.
 */
export class TrafficMonitor {
  readonly #target: VisibleTarget;
  readonly #idle: IdleTimeout | undefined;
  readonly #writeProbe: WriteProbe | undefined;
  readonly #period: number;
  readonly #timer = new Timer(() => this.#sample());
  #last: Traffic | undefined;

  constructor(
    target: SocketTarget | ResponseTarget | DownloadTarget,
    { idleTimeout, writeProbe }: Settings,
    expire: () => void,
  ) {
    this.#target = target;
    this.#period = Math.min(idleTimeout, writeProbe?.interval ?? Infinity) / SAMPLES_PER_PERIOD;
    if (writeProbe !== undefined && target.kind !== "download") {
      this.#writeProbe = new WriteProbe(writeProbe.interval, target.prober(writeProbe));
    }
    if (idleTimeout !== Infinity) {
      this.#idle = new IdleTimeout(idleTimeout, expire, () => this.#sample());
    }
    this.#sample();
  }

  stop(): void {
    this.#timer.cancel();
    this.#idle?.stop();
    this.#writeProbe?.stop();
  }

  #sample(): void {
    const last = this.#last;
    const traffic = this.#last = this.#target.traffic();
    this.#timer.after(this.#period);
    this.#idle?.setReading(traffic.reading);
    if (traffic.written !== last?.written) this.#writeProbe?.spoke();
    if (traffic.read === last?.read) return;
    this.#idle?.heard();
    this.#writeProbe?.heard();
  }
}
