import { type CloseInfo, closeInfo, COMPLETE } from "./close_info.ts";
import { abortReason } from "./hangup_error.ts";
import { ignore } from "./promises.ts";
import { BodyProbe, fixedLength, type ResponseHead } from "./response_body.ts";
import type { WriteProbeSettings } from "./settings.ts";
import type { SubjectEvents } from "./subject.ts";

/** A runtime takes a chunk whole, however large, so only slices show how far it has come. */
export const SLICE_BYTES = 256 * 1024;

/**
 * Stands between a response's stream and the runtime that sends it: to learn how it ends, to cancel
 * it when the client has left, and to put probes between its chunks.
 */
export class ResponseRelay {
  readonly stream: ReadableStream<Uint8Array>;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  readonly #head: ResponseHead;
  readonly #events: SubjectEvents;
  readonly #probe = new BodyProbe(true);
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #rest: Uint8Array | undefined;
  #owed: number;
  #waitingForSource = false;
  #over = false;

  constructor(source: ReadableStream<Uint8Array>, head: ResponseHead, events: SubjectEvents) {
    this.#source = source.getReader();
    this.#head = head;
    this.#events = events;
    this.#owed = fixedLength(head) ?? Infinity;
    this.stream = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: (reason) => this.#cancelled(reason),
    }, { highWaterMark: 0 });
  }

  /** Whether the runtime has been given as many bytes as the head promised. */
  get sent(): boolean {
    return this.#owed <= 0;
  }

  probe(settings: WriteProbeSettings): void {
    // While a chunk waits for the runtime, that chunk is the probe.
    if (this.#over || !this.#waitingForSource || this.#controller.desiredSize !== 0) return;
    const payload = this.#probe.next(this.#head, settings);
    if (payload !== undefined) this.#pass(payload.slice());
  }

  /**
   * Ends both streams. The outer one fails, so that a cut body never looks whole, unless the
   * connection is `dead` and can show nothing more: runtimes log a stream's failure as a bug.
   */
  cut(info: CloseInfo, dead: boolean): void {
    if (this.#over) return;
    this.#over = true;
    const reason = abortReason(info);
    this.#source.cancel(reason).catch(ignore);
    if (dead) this.#controller.close();
    else this.#controller.error(reason);
  }

  async #pull(): Promise<void> {
    const chunk = this.#rest ?? await this.#read();
    if (this.#over || chunk === undefined) return;
    // Anything but bytes is the runtime's to accept or refuse.
    const large = chunk instanceof Uint8Array && chunk.length > SLICE_BYTES;
    this.#rest = large ? chunk.subarray(SLICE_BYTES) : undefined;
    this.#pass(large ? chunk.subarray(0, SLICE_BYTES) : chunk);
  }

  async #read(): Promise<Uint8Array | undefined> {
    try {
      this.#waitingForSource = true;
      const { done, value } = await this.#source.read();
      this.#waitingForSource = false;
      if (!done || this.#over) return value;
      this.#over = true;
      this.#controller.close();
      this.#events.ended(COMPLETE);
    } catch (error) {
      this.#over = true;
      this.#controller.error(error);
      this.#events.ended(closeInfo("error", "read", error));
    }
  }

  #pass(chunk: Uint8Array): void {
    this.#owed -= chunk.length;
    this.#probe.wrote(chunk);
    this.#controller.enqueue(chunk);
  }

  #cancelled(reason: unknown): void {
    const info = closeInfo("gone", "runtime", reason);
    this.#over = true;
    this.#events.peerLost(info);
    this.#source.cancel(abortReason(info)).catch(ignore);
  }
}
