import { Timer } from "../base/clock.ts";
import type { KernelSocket } from "../detect/kernel.ts";
import { type CloseInfo, COMPLETE } from "../peer/close_info.ts";
import type { DownloadTarget } from "./target.ts";

const RECHECK = 100;
const STILL_LOOKS = 12;

/** Enough for the last chunk and ordinary trailers. */
export const TAIL_BYTES = 1024;

const LAST_CHUNK = /\r\n0+(;[^\r]*)?\r\n([^\r\n:]+:[^\r\n]*\r\n)*\r\n$/;

/** What a runtime shows of the body of a response that it is receiving. */
export interface BodyFacts {
  /** Its length, or how else its end is marked. */
  readonly framing: number | "chunks" | "close";
  /**
   * - `"parsing"`: some input may be inside the parser, where it cannot be counted.
   * - `"open"`: the socket may give more.
   * - `"drained"`: the runtime has taken all that there will be.
   * - `"destroyed"`: whatever was not parsed is lost.
   */
  readonly input: "parsing" | "open" | "drained" | "destroyed";
  /** The bytes that the parser has given the response, and whether that is all since the head. */
  readonly parsedBytes: number;
  readonly countedFromStart: boolean;
  /** The bytes that wait for the parser in the runtime's buffer. */
  readonly bufferedBytes: number;
  /** The last bytes that the runtime took from the socket, as Latin-1. */
  readonly tail: string;
  readonly encrypted: boolean;
}

export interface ArrivalListener {
  readonly socket: KernelSocket | undefined;
  ended(info: CloseInfo): void;
}

/**
 * Finds out whether a response's body has all arrived, while its owner is not reading it. Parsing
 * ahead would tell, but a runtime drops the unread part of a body as soon as it finds that cut.
 *
 * A departure is reported only once the body is sure to be short. Until then it is kept, and the
 * parser has the last word.
 */
export class Arrival {
  readonly #target: DownloadTarget;
  readonly #watch: ArrivalListener;
  readonly #timer = new Timer(() => this.#look());
  #departure: CloseInfo | undefined;
  /** The kernel's count of input at the last look. */
  #received = -1;
  #taken = -1;
  #stillLooks = 0;
  #peeked: { at: number; whole: boolean | undefined } | undefined;

  constructor(
    target: DownloadTarget,
    watch: ArrivalListener,
  ) {
    this.#target = target;
    this.#watch = watch;
    this.#timer.after(RECHECK);
  }

  /** How the peer left, if it has. */
  get departure(): CloseInfo | undefined {
    return this.#departure;
  }

  peerLeft(info: CloseInfo): void {
    this.#departure ??= info;
    this.#look();
  }

  stop(): void {
    this.#timer.cancel();
  }

  #look(): void {
    this.#timer.after(RECHECK);
    const departure = this.#departure;
    if (departure === undefined && this.#target.unreadBytes === 0) return;
    const body = this.#bodyFacts();
    const whole = this.#isWhole(body);
    if (whole) this.#watch.ended(COMPLETE);
    else if (departure !== undefined && whole === false) this.#watch.ended(departure);
    // Only the runtime can decrypt the rest. After a reset, it would drop that on finding the error.
    else if (departure?.reason === "eof" && body.encrypted) this.#target.readToTheEnd();
  }

  /** Deno's TLS can lose the end behind a large input. It is over when nothing more comes of it. */
  #bodyFacts(): BodyFacts {
    const body = this.#target.body();
    if (!body.encrypted || body.input !== "open" || this.#departure?.reason !== "eof") return body;
    const taken = body.parsedBytes + body.bufferedBytes;
    const still = taken === this.#taken && this.#watch.socket?.sample()?.unreadBytes === 0;
    if (!still) this.#stillLooks = 0;
    this.#taken = taken;
    return this.#stillLooks++ < STILL_LOOKS ? body : { ...body, input: "drained" };
  }

  /** `false` says that what has arrived so far is short, and `undefined` that nothing can tell. */
  #isWhole(body: BodyFacts): boolean | undefined {
    const { framing, input } = body;
    if (framing === "close") return this.#departure && this.#departure.reason === "eof";
    if (input === "destroyed") return false;
    if (input === "parsing") return undefined;
    const tcp = input === "drained" ? undefined : this.#watch.socket?.sample();
    const allVisible = input === "drained" || (tcp !== undefined && !body.encrypted);
    const inKernel = allVisible ? tcp?.unreadBytes ?? 0 : 0;

    if (framing !== "chunks") {
      if (body.parsedBytes + body.bufferedBytes + inKernel >= framing) return true;
      const short = (allVisible && body.countedFromStart) || (tcp && tcp.bytesReceived < framing);
      return short ? false : undefined;
    }
    if (!allVisible) return undefined;
    if (body.bufferedBytes + inKernel === 0) return false;
    if (inKernel === 0) return endsChunks(body.tail);
    // A peek copies all that is unread, so it waits for a lull, and is made once for each.
    const { bytesReceived } = tcp!;
    const lull = bytesReceived === this.#received || this.#departure !== undefined;
    this.#received = bytesReceived;
    if (lull && this.#peeked?.at !== bytesReceived) {
      const last = this.#watch.socket!.lastInput(TAIL_BYTES);
      // A short queue continues what the runtime took last.
      const tail = last && (last.length < TAIL_BYTES ? body.tail + last : last);
      this.#peeked = { at: bytesReceived, whole: tail ? endsChunks(tail) : undefined };
    }
    return this.#peeked?.at === bytesReceived ? this.#peeked.whole : undefined;
  }
}

function endsChunks(tail: string): boolean | undefined {
  if (LAST_CHUNK.test(tail)) return true;
  return "\r\n\r\n".endsWith(tail.slice(-4)) ? undefined : false;
}
