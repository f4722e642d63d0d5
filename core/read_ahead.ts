/** What each connection may hold whatever the others do. */
export const OWN_BYTES = 64 * 1024;
/** What all together may hold beyond that: 64 MiB, less a margin for chunks larger than guessed. */
const SHARED_BYTES = 60 * 1024 * 1024;
/** Smaller chunks are packed together: an array costs a hundred bytes or more, however short. */
const BLOCK_BYTES = 16 * 1024;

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
  /** A guess: twice the largest chunk since the buffer was last empty. */
  #nextLength = 0;
  #borrowed = 0;
  #retired = false;

  /** `owner` is told when there is room again, thanks to another connection. */
  constructor(limit: number, owner: { regulate(): void }) {
    this.#limit = limit;
    this.#owner = owner;
  }

  /**
   * Whether to stop reading. At the limit itself it is not, so that a FIN there is still seen.
   * A runtime delivers whatever has arrived, so reading on books room for the next chunk first.
   */
  isFull(): boolean {
    if (this.size > this.#limit) return true;
    if (this.size === 0) return false;
    this.#borrow(this.size + this.#nextLength);
    if (this.#borrowed === 0 || sharedInUse <= SHARED_BYTES) return false;
    this.#borrow(this.size);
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
    this.#nextLength = Math.max(this.size === 0 ? 0 : this.#nextLength, 2 * chunk.length);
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
    this.#borrow(this.size);
    if (change <= 0 && starved.size > 0) ReadAhead.#share();
  }

  /** Takes from the shared allowance what holding `bytes` needs, in place of what it had taken. */
  #borrow(bytes: number): void {
    const borrowed = this.#retired ? 0 : Math.max(bytes - OWN_BYTES, 0);
    sharedInUse += borrowed - this.#borrowed;
    this.#borrowed = borrowed;
  }

  /** Wakes the buffers that have waited longest, for as long as each finds room. */
  static #share(): void {
    for (const buffer of starved) {
      starved.delete(buffer);
      buffer.#owner.regulate();
      if (starved.has(buffer)) return;
    }
  }
}
