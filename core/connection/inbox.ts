import type { CloseInfo } from "../peer/close_info.ts";
import { HangupError } from "../peer/hangup_error.ts";
import { Deferred, quiet } from "../base/promises.ts";
import { ReadAhead } from "./read_ahead.ts";
import { followSignal } from "../base/shared_signal.ts";

export interface InboxOwner {
  /** The amount of unread input has changed, or the room for it. */
  regulate(): void;
  /** The application is about to be told that the input is over, and whole. */
  endWasRead(): void;
}

/** Puts a chunk, or the end, in the form that the reader wants. It saves a promise for each read. */
export type Form<T> = (chunk: Uint8Array | null) => T;

export const asChunk: Form<Uint8Array | null> = (chunk) => chunk;

class PendingRead extends Deferred<unknown> {
  form!: Form<unknown>;
  unfollow: (() => void) | undefined;
}

/** Matches input to reads, in order: first the bytes, then the way in which they ended. */
export class Inbox {
  readonly unread: ReadAhead;
  readonly #owner: InboxOwner;
  /** The oldest read that waits. A reader seldom has more, so the others are kept apart. */
  #read: PendingRead | undefined;
  #laterReads: PendingRead[] | undefined;
  #end: "whole" | CloseInfo | undefined;

  constructor(limit: number, owner: InboxOwner) {
    this.unread = new ReadAhead(limit, owner);
    this.#owner = owner;
  }

  get end(): "whole" | CloseInfo | undefined {
    return this.#end;
  }

  get sealed(): boolean {
    return this.#end !== undefined;
  }

  push(chunk: Uint8Array): void {
    if (this.#end !== undefined) return;
    const read = this.#takeRead();
    if (read === undefined) {
      this.unread.push(chunk);
      return this.#owner.regulate();
    }
    read.unfollow?.();
    read.resolve(read.form(chunk));
  }

  read<T>(form: Form<T>, signal: AbortSignal | undefined): Promise<T> {
    if (signal?.aborted) return quiet(Promise.reject(signal.reason));
    if (this.unread.size > 0) {
      const chunk = this.unread.shift()!;
      this.#owner.regulate();
      return Promise.resolve(form(chunk));
    }
    const read = new PendingRead();
    read.form = form;
    if (this.#end !== undefined) {
      this.#finish(read, this.#end);
    } else {
      if (this.#read === undefined) this.#read = read;
      else (this.#laterReads ??= []).push(read);
      if (signal !== undefined) this.#cancelOnAbort(read, signal);
    }
    return read.promise as Promise<T>;
  }

  /** Takes no more input. What is held stays readable. The first call decides how it ends. */
  seal(end: "whole" | CloseInfo): void {
    if (this.#end !== undefined) return;
    this.#end = end;
    for (let read; (read = this.#takeRead());) this.#finish(read, end);
  }

  #takeRead(): PendingRead | undefined {
    const read = this.#read;
    this.#read = this.#laterReads?.shift();
    return read;
  }

  #finish(read: PendingRead, end: "whole" | CloseInfo): void {
    read.unfollow?.();
    if (end !== "whole") return read.reject(new HangupError(end));
    this.#owner.endWasRead();
    read.resolve(read.form(null));
  }

  #cancelOnAbort(read: PendingRead, signal: AbortSignal): void {
    read.unfollow = followSignal(signal, () => {
      read.unfollow?.();
      if (this.#read === read) this.#takeRead();
      else this.#laterReads = this.#laterReads?.filter((other) => other !== read);
      read.reject(signal.reason);
    });
  }
}
