import { ignore } from '../util/async.js';

/** A frame that has noted ranges of the lent memory, and not copied them yet. */
export interface Borrower {
  copyLentRanges(): void;
}

/**
 * The memory of a batch while its chunks are packed, which takes no wait. A plain frame that fills up meanwhile has
 * another thread copy its bytes from there.
 */
export class Loan {
  readonly memory: Buffer;
  readonly #borrowers: Borrower[] = [];
  readonly #copies: Promise<unknown>[] = [];

  constructor(memory: Buffer) {
    this.memory = memory;
  }

  addBorrower(borrower: Borrower): void {
    this.#borrowers.push(borrower);
  }

  extendUntil(copy: Promise<unknown>): void {
    this.#copies.push(copy);
  }

  /** Call it before any wait, after which a reader could look at a frame. The memory is free once it has resolved. */
  end(): Promise<void> {
    for (const borrower of this.#borrowers) borrower.copyLentRanges();
    return Promise.allSettled(this.#copies).then(ignore);
  }
}

/** Where a chunk lies in lent memory. */
export interface LentChunk {
  readonly loan: Loan;
  readonly start: number;
}
