import { BodyProbe, type ResponseHead } from "./response_body.ts";
import type { Settings, WriteProbeSettings } from "../peer/settings.ts";
import { WriteProbe } from "../detect/write_probe.ts";
import { ignore } from "../base/promises.ts";
import type { Backlog } from "../detect/send_timeout.ts";

/** A server shows that it has sent a chunk only by asking for the next, so long ones are sliced. */
const SLICE_BYTES = 64 * 1024;

/**
 * Stands between a response's stream and its server, to put write probes between the chunks, or to
 * see whether the server takes them. All else passes through as it is.
 */
export class RelayedStream {
  readonly stream: ReadableStream<Uint8Array>;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  readonly #position = new BodyProbe(true);
  readonly #timer: WriteProbe | undefined;
  readonly #slices: boolean;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #rest: Uint8Array | undefined;
  #pulls = 0;
  #waitingForSource = false;
  #over = false;

  /** `settings` may change while the stream lasts. */
  constructor(source: ReadableStream, head: ResponseHead, settings: () => Settings) {
    const { writeProbe, sendTimeout } = settings();
    this.#source = source.getReader();
    this.#slices = sendTimeout !== Infinity;
    this.#timer = writeProbe &&
      new WriteProbe(writeProbe.interval, () => this.#probe(head, settings().writeProbe));
    this.stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => this.#cancelSource(reason),
    }, { highWaterMark: 0 });
  }

  /** Output waits from when the server has been given a chunk until it asks for the next. */
  backlog(): Omit<Backlog, "ownsSocket"> {
    const waiting = this.#pulls > 0 && !this.#waitingForSource && !this.#over;
    return { bytes: Number(waiting), passed: this.#pulls };
  }

  stopProbing(): void {
    this.#timer?.stop();
  }

  /** Frees the source now. The server hears of it when it next reads. */
  fail(reason: Error): void {
    if (this.#over) return;
    this.#controller.error(reason);
    this.#cancelSource(reason).catch(ignore);
  }

  #cancelSource(reason: unknown): Promise<void> {
    this.#over = true;
    this.#rest = undefined;
    this.stopProbing();
    return this.#source.cancel(reason);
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
    this.#pulls++;
    if (this.#rest !== undefined) return this.#pass(this.#rest);
    this.#waitingForSource = true;
    const next = await this.#source.read().finally(() => this.#waitingForSource = false);
    if (this.#over) return;
    this.#over = next.done;
    if (next.done) return this.#controller.close();
    this.#position.wrote(next.value);
    this.#pass(next.value);
  }

  #pass(chunk: Uint8Array): void {
    const long = this.#slices && chunk instanceof Uint8Array && chunk.length > SLICE_BYTES;
    this.#rest = long ? chunk.subarray(SLICE_BYTES) : undefined;
    this.#controller.enqueue(long ? chunk.subarray(0, SLICE_BYTES) : chunk);
  }
}
