import type { CloseInfo } from "../peer/close_info.ts";
import { HangupError } from "../peer/hangup_error.ts";
import { Deferred, DONE, quiet } from "../base/promises.ts";
import { NO_BYTES, type Transport } from "./transport.ts";

/** Large writes go out in slices, because runtimes report no progress within one write. */
const SLICE_BYTES = 256 * 1024;

export interface OutboxOwner {
  /** The transport has taken more output, or the FIN. */
  outputAdvanced(): void;
  /** The FIN is about to be sent, after which the runtime may close the socket by itself. */
  sendingFin(): void;
}

class PendingWrite extends Deferred<void> {
  /** What the transport has not been given yet. `undefined` stands for the FIN. */
  rest: Uint8Array | undefined;
  /** What the transport has been given and has not finished. */
  sending = 0;
  next: PendingWrite | undefined;
}

/** Hands writes to the transport whole and in order, and then the FIN. */
export class Outbox {
  /** Whether the FIN is out. */
  finished = false;
  /** Whether any byte has been accepted. */
  used = false;
  /** The bytes that have been accepted, and that the system has not taken yet. */
  queuedBytes = 0;
  readonly #transport: Transport;
  readonly #owner: OutboxOwner;
  #first: PendingWrite | undefined;
  #last: PendingWrite | undefined;
  #fin: Promise<void> | undefined;
  #refusal: { info: CloseInfo; message: string | undefined } | undefined;

  constructor(transport: Transport, owner: OutboxOwner) {
    this.#transport = transport;
    this.#owner = owner;
  }

  get busy(): boolean {
    return this.#first !== undefined;
  }

  /** Whether writes are still accepted. */
  get open(): boolean {
    return this.#refusal === undefined;
  }

  /** Why they are not. */
  get refusal(): CloseInfo | undefined {
    return this.#refusal?.info;
  }

  write(data: Uint8Array): Promise<void> {
    if (this.#refusal !== undefined) return this.#refuse();
    if (data.length === 0) return this.#last?.promise ?? DONE;
    this.used = true;
    if (this.busy || data.length > SLICE_BYTES) return this.#enqueue(data);
    // The common case allocates nothing: the system takes the write on the spot.
    if (this.#transport.write(data)) {
      this.#owner.outputAdvanced();
      return DONE;
    }
    if (this.#refusal !== undefined) return this.#refuse();
    const write = this.#append(NO_BYTES);
    this.queuedBytes += write.sending = data.length;
    return write.promise;
  }

  /** Queues the FIN. Later writes are refused with `info` and `message`. */
  end(info: CloseInfo, message?: string): Promise<void> {
    if (this.#fin !== undefined) return this.#fin;
    if (this.#refusal !== undefined) return this.#refuse();
    this.#refusal = { info, message };
    return this.#fin = this.#enqueue(undefined);
  }

  /** The transport has finished what it was given. */
  written(): void {
    if (this.#advance()) this.#pump();
  }

  /** Rejects every write that is waiting, and all later ones. */
  fail(info: CloseInfo): void {
    this.#refusal ??= { info, message: undefined };
    let write = this.#first;
    if (write === undefined) return;
    this.#first = this.#last = undefined;
    this.queuedBytes = 0;
    const error = new HangupError(info);
    for (; write !== undefined; write = write.next) write.reject(error);
  }

  #refuse(): Promise<never> {
    return quiet(Promise.reject(new HangupError(this.#refusal!.info, this.#refusal!.message)));
  }

  #append(rest: Uint8Array | undefined): PendingWrite {
    const write = new PendingWrite();
    write.rest = rest;
    this.queuedBytes += rest?.length ?? 0;
    if (this.#last === undefined) this.#first = write;
    else this.#last.next = write;
    return this.#last = write;
  }

  #enqueue(data: Uint8Array | undefined): Promise<void> {
    const write = this.#append(data);
    if (write === this.#first) this.#pump();
    return write.promise;
  }

  #pump(): void {
    do {
      const write = this.#first!;
      const { rest } = write;
      if (rest === undefined) {
        this.#owner.sendingFin();
        if (!this.#transport.shutdown()) return;
      } else {
        write.rest = rest.subarray(SLICE_BYTES);
        write.sending = rest.length - write.rest.length;
        if (!this.#transport.write(rest.subarray(0, SLICE_BYTES))) return;
      }
    } while (this.#advance());
  }

  /** Accounts for one finished step. Returns whether there is another to take. */
  #advance(): boolean {
    const write = this.#first;
    if (write === undefined) return false;
    this.queuedBytes -= write.sending;
    if (!write.rest?.length) {
      this.#first = write.next;
      if (this.#first === undefined) this.#last = undefined;
      this.finished = write.rest === undefined;
      write.resolve();
    }
    const more = this.busy;
    this.#owner.outputAdvanced();
    return more && this.busy;
  }
}
