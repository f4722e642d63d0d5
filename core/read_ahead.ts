import { Alarm } from "./clock.ts";

/** What each connection may hold whatever the others do. */
const OWN_BYTES = 64 * 1024;
/** What all connections together may hold beyond that. */
const SHARED_BYTES = 64 * 1024 * 1024;
/** Smaller chunks are packed together: an array costs a hundred bytes or more, however short. */
const BLOCK_BYTES = 16 * 1024;
const RETRY_DELAY = 10;

let sharedInUse = 0;
/** Buffers that are full only because the shared allowance is. */
const starved = new Set<ReadAhead>();

/** A bounded queue of the input that the application has not asked for yet. */
export class ReadAhead {
  size = 0;
  readonly #limit: number;
  readonly #owner: { regulate(): void };
  #chunks: Uint8Array[] = [];
  /** The block that the last chunk was packed into, if it was. */
  #block: Uint8Array | undefined;
  #borrowed = 0;
  #retired = false;

  /** `owner` is told when there is room again, thanks to another connection. */
  constructor(limit: number, owner: { regulate(): void }) {
    this.#limit = limit;
    this.#owner = owner;
  }

  /** Whether to stop reading. At the limit itself it is not, so that a FIN there is still seen. */
  isFull(): boolean {
    if (this.size > this.#limit) return true;
    if (this.size < OWN_BYTES || sharedInUse < SHARED_BYTES) return false;
    starved.add(this);
    return true;
  }

  push(chunk: Uint8Array): void {
    const last = this.#chunks.at(-1);
    if (last === undefined || last.length + chunk.length > BLOCK_BYTES) {
      this.#chunks.push(chunk);
      this.#block = undefined;
    } else {
      this.#chunks[this.#chunks.length - 1] = this.#join(last, chunk);
    }
    this.#resize(chunk.length);
  }

  shift(): Uint8Array | undefined {
    const chunk = this.#chunks.shift();
    if (chunk === undefined) return undefined;
    if (this.#chunks.length === 0) this.#block = undefined;
    this.#resize(-chunk.length);
    return chunk;
  }

  /** Stops counting against the shared allowance, since what is left may never be read. */
  retire(): void {
    this.#retired = true;
    starved.delete(this);
    this.#resize(0);
  }

  #join(last: Uint8Array, chunk: Uint8Array): Uint8Array {
    const length = last.length + chunk.length;
    if (this.#block === undefined || this.#block.length < length) {
      this.#block = new Uint8Array(Math.min(2 * length, BLOCK_BYTES));
      this.#block.set(last);
    }
    this.#block.set(chunk, last.length);
    return this.#block.subarray(0, length);
  }

  #resize(change: number): void {
    this.size += change;
    const borrowed = this.#retired ? 0 : Math.max(this.size - OWN_BYTES, 0);
    sharedInUse += borrowed - this.#borrowed;
    this.#borrowed = borrowed;
    if (change <= 0 && starved.size > 0) ReadAhead.#share();
  }

  /** Each buffer that wakes takes another chunk, so wakes only as many as there is room for. */
  static #share(): void {
    let room = SHARED_BYTES - sharedInUse;
    for (const buffer of starved) {
      if (room <= 0) break;
      room -= OWN_BYTES;
      starved.delete(buffer);
      buffer.#owner.regulate();
    }
    if (starved.size > 0 && ReadAhead.#retry.slot < 0) ReadAhead.#retry.after(RETRY_DELAY);
  }

  /** Those that woke may have had nothing to read, and so left their room to others. */
  static readonly #retry = new Alarm(() => {
    if (sharedInUse < SHARED_BYTES) ReadAhead.#share();
  });
}
