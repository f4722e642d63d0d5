/** What each connection may hold unread whatever the others do. */
export const OWN_BYTES = 64 * 1024;
/** What all together may hold beyond that: 64 MiB, less a margin for chunks larger than guessed. */
const SHARED_BYTES = 60 * 1024 * 1024;
/** What may be held, on top of that, of the input of peers that have left. */
const DEPARTED_BYTES = 64 * 1024 * 1024;

/** What one buffer has taken from an allowance. */
export interface Loan {
  bytes: number;
  departed: boolean;
}

export interface Borrower {
  /** There may be room again. */
  regulate(): void;
}

/** The memory that all connections share for unread input. */
export class Allowance {
  #total = 0;
  #departed = 0;
  /** Buffers that are full only because the allowance is. */
  readonly #waiting = new Map<Loan, Borrower>();
  readonly #collected = new FinalizationRegistry<Loan>((loan) => this.repay(loan, 0));

  /** Sets a loan to what holding `size` bytes needs. */
  borrow(loan: Loan, size: number, departed = loan.departed): void {
    const bytes = Math.max(size - OWN_BYTES, 0);
    this.#total += bytes - loan.bytes;
    this.#departed += (departed ? bytes : 0) - (loan.departed ? loan.bytes : 0);
    loan.bytes = bytes;
    loan.departed = departed;
  }

  /** The same for a loan that has shrunk. Wakes the longest waiting, while each finds room. */
  repay(loan: Loan, size: number): void {
    this.borrow(loan, size);
    if (this.#waiting.size === 0) return;
    for (const [waiting, borrower] of this.#waiting) {
      this.#waiting.delete(waiting);
      borrower.regulate();
      if (this.#waiting.has(waiting)) return;
    }
  }

  isOverdrawn({ bytes, departed }: Loan): boolean {
    const extra = departed ? DEPARTED_BYTES : Math.min(this.#departed, DEPARTED_BYTES);
    return bytes > 0 && this.#total > SHARED_BYTES + extra;
  }

  wait(loan: Loan, borrower: Borrower): void {
    this.#waiting.set(loan, borrower);
  }

  /** The buffer takes no more. What it holds may never be read, so its collection repays that. */
  retire(loan: Loan, buffer: object): void {
    this.#waiting.delete(loan);
    if (loan.bytes > 0) this.#collected.register(buffer, loan);
  }
}
