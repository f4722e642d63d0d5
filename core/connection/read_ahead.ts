import { Allowance, type Borrower, type Loan } from "./allowance.ts";

/** No receive buffer is larger, so a peer that has left cannot have more than this on its way. */
const LAST_BYTES = 32 * 1024 * 1024;
/** Smaller chunks are packed together: an array costs a hundred bytes or more, however short. */
const BLOCK_BYTES = 16 * 1024;

let shared: Allowance | undefined;

/** A bounded queue of the input that the application has not asked for yet. */
export class ReadAhead {
  size = 0;
  readonly #limit: number;
  readonly #owner: Borrower;
  readonly #allowance: Allowance;
  readonly #loan: Loan = { bytes: 0, departed: false };
  #chunks: Uint8Array[] = [];
  /** The block that the last chunk was packed into, if it was. */
  #block: Uint8Array | undefined;
  /** A guess: twice the largest chunk since the buffer was last empty. */
  #nextLength = 0;

  /** `owner` is told when there is room again, thanks to another connection. */
  constructor(limit: number, owner: Borrower, allowance: Allowance = shared ??= new Allowance()) {
    this.#allowance = allowance;
    this.#limit = limit;
    this.#owner = owner;
  }

  /**
   * Whether to stop reading. At the limit itself it is not, so that a FIN there is still seen.
   * A runtime delivers whatever has arrived, so reading on books room for the next chunk first.
   */
  isFull(): boolean {
    const loan = this.#loan;
    if (this.size === 0) return false;
    if (this.size > this.#limit + (loan.departed ? LAST_BYTES : 0)) return true;
    this.#allowance.borrow(loan, this.size + this.#nextLength);
    if (!this.#allowance.isOverdrawn(loan)) return false;
    this.#allowance.borrow(loan, this.size);
    this.#allowance.wait(loan, this.#owner);
    return true;
  }

  /** Makes room for what the peer left in the kernel, which closing the socket would discard. */
  peerLeft(): void {
    this.#allowance.borrow(this.#loan, this.size, true);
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
    this.#allowance.borrow(this.#loan, this.size += chunk.length);
  }

  shift(): Uint8Array | undefined {
    const chunk = this.#chunks.shift();
    if (chunk === undefined) return undefined;
    if (this.#chunks.length === 0) this.#block = undefined;
    this.#allowance.repay(this.#loan, this.size -= chunk.length);
    return chunk;
  }

  /** No more will be pushed. What is held stays charged until it is read or collected. */
  retire(): void {
    this.peerLeft();
    this.#allowance.retire(this.#loan, this);
    this.#allowance.repay(this.#loan, this.size);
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
}
