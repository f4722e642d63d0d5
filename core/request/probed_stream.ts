import { BodyProbe, type ResponseHead } from "./response_body.ts";
import type { WriteProbeSettings } from "../peer/settings.ts";
import { WriteProbe } from "../detect/write_probe.ts";

/** A response's stream with write probes between its chunks. All else passes through as it is. */
export class ProbedStream {
  readonly stream: ReadableStream<Uint8Array>;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  readonly #position = new BodyProbe(true);
  readonly #timer: WriteProbe;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #waitingForSource = false;
  #cancelled = false;

  /** `settings` gives nothing once probing has been turned off. */
  constructor(
    source: ReadableStream,
    head: ResponseHead,
    settings: () => WriteProbeSettings | undefined,
  ) {
    this.#source = source.getReader();
    this.#timer = new WriteProbe(settings()!.interval, () => this.#probe(head, settings()));
    this.stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => {
        this.#cancelled = true;
        this.stopProbing();
        return this.#source.cancel(reason);
      },
    }, { highWaterMark: 0 });
  }

  stopProbing(): void {
    this.#timer.stop();
  }

  #probe(head: ResponseHead, settings: WriteProbeSettings | undefined): number | undefined {
    // While a chunk waits for the server, that chunk is the probe.
    if (!settings || !this.#waitingForSource || this.#controller.desiredSize !== 0) {
      return undefined;
    }
    const wait = this.#position.dueIn(settings);
    if (wait > 0) return wait;
    const payload = this.#position.next(head, settings);
    if (payload !== undefined) this.#controller.enqueue(payload.slice());
    return undefined;
  }

  async #pull(): Promise<void> {
    this.#waitingForSource = true;
    const next = await this.#source.read().finally(() => this.#waitingForSource = false);
    if (this.#cancelled) return;
    if (next.done) return this.#controller.close();
    this.#position.wrote(next.value);
    this.#controller.enqueue(next.value);
  }
}
