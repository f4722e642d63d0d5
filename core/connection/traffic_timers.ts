import { ignore } from "../base/promises.ts";
import { IdleTimeout } from "../detect/idle_timeout.ts";
import type { PeerMonitor } from "../detect/peer_monitor.ts";
import { SendTimeout } from "../detect/send_timeout.ts";
import { WriteProbe } from "../detect/write_probe.ts";
import { type CloseInfo, timedOut } from "../peer/close_info.ts";
import type { Settings } from "../peer/settings.ts";
import type { Outbox } from "./outbox.ts";
import type { Transport } from "./transport.ts";

/** The options that a connection's traffic drives: `idleTimeout`, `sendTimeout` and `writeProbe`. */
export class TrafficTimers {
  /** Whether a probe's payload is on its way, so that a failed write is the probe's finding. */
  probing = false;

  readonly #idle: IdleTimeout | undefined;
  readonly #send: SendTimeout | undefined;
  readonly #probe: WriteProbe | undefined;
  #advances = 0;

  static areWanted({ idleTimeout, sendTimeout, writeProbe }: Settings): boolean {
    return idleTimeout !== Infinity || sendTimeout !== Infinity || writeProbe !== undefined;
  }

  constructor(
    { idleTimeout, sendTimeout, writeProbe }: Settings,
    transport: Transport,
    outbox: Outbox,
    monitor: PeerMonitor,
    giveUp: (info: CloseInfo) => void,
  ) {
    if (idleTimeout !== Infinity) {
      this.#idle = new IdleTimeout(idleTimeout, () => giveUp(timedOut("timer", idleTimeout)));
    }
    if (sendTimeout !== Infinity) {
      const backlog = () => ({
        bytes: outbox.queuedBytes,
        passed: this.#advances,
        ownsSocket: true,
      });
      this.#send = new SendTimeout(sendTimeout, backlog, () => monitor.sample(), giveUp);
    }
    this.#probe = writeProbe && new WriteProbe(writeProbe.interval, () => {
      if (writeProbe.payload === undefined) return transport.peek?.();
      if (this.probing) return;
      this.probing = true;
      outbox.write(writeProbe.payload).then(() => this.probing = false, ignore);
    });
  }

  heard(): void {
    this.#idle?.heard();
    this.#probe?.heard();
  }

  spoke(): void {
    this.#advances++;
    this.#probe?.spoke();
  }

  setReading(reading: boolean): void {
    this.#idle?.setReading(reading);
  }

  stopProbing(): void {
    this.#probe?.stop();
  }

  /** A connection on its way out has a deadline of its own for silence, but may still be sending. */
  closing(): void {
    this.#idle?.stop();
    this.stopProbing();
  }

  stop(): void {
    this.closing();
    this.#send?.stop();
  }
}
