import { statfsSync } from 'node:fs';
import { ignore } from '../support/async.js';
import { MIB } from '../support/bytes.js';
import { isOutOfSpace, PosixError } from '../support/errors.js';
import { logProblem } from '../support/log.js';
import type { Checkpointer, CheckpointParts } from './checkpointer.js';

const MAX_LOOSE_BYTES_IN_MEMORY = 32 * MIB;
const MAX_BUFFERED_INDEX_BYTES = 96 * MIB;
const MAX_DIRTY_INODES = 60_000;

const MAX_UNSAVED_NAMES = 500_000;
const DIRTY_INODE_BYTES = 300;
const RECHECK_AFTER_BYTES = 2 * MIB;
const RECHECK_AFTER_MS = 100;

/** The room on a disk that writers may not use: RocksDB compacts in it, and a commit stores its trees there. */
export function reserveBytes(diskBytes: number): number {
  return Math.min(256 * MIB, diskBytes / 8);
}

function spareBytesIn(folder: string): number {
  try {
    const { bavail, blocks, bsize } = statfsSync(folder);
    // Some network file systems report no size at all.
    return blocks === 0 ? Infinity : bavail * bsize - reserveBytes(blocks * bsize);
  } catch {
    // A disk that has gone shows at the next write to it.
    return Infinity;
  }
}

/** Decides whether a writer may go on, must wait, or is refused. */
export class WriteGate {
  readonly #parts: CheckpointParts;
  readonly #checkpointer: Checkpointer;
  readonly #folders: () => readonly string[];
  #allowanceBytes = 0;
  #recheckAt = 0;
  #isFull = false;

  /** `folders` are where the repository writes. */
  constructor(parts: CheckpointParts, checkpointer: Checkpointer, folders: () => readonly string[]) {
    this.#parts = parts;
    this.#checkpointer = checkpointer;
    this.#folders = folders;
  }

  /** Throws while earlier changes cannot be saved. */
  assertHealthy(): void {
    const failure = this.#checkpointer.failure ?? this.#parts.packer.failure;
    if (failure) throw new PosixError(isOutOfSpace(failure) ? 'ENOSPC' : 'EIO');
  }

  /** Refuses a change before it is made, unless the disk has room for it and for all that was accepted before. */
  admit(bytes: number): void {
    this.#allowanceBytes -= bytes + DIRTY_INODE_BYTES;
    if (this.#allowanceBytes >= 0 && performance.now() < this.#recheckAt) return;
    const spare = this.#spareBytes() - bytes;
    this.#allowanceBytes = Math.min(spare, RECHECK_AFTER_BYTES);
    this.#recheckAt = performance.now() + RECHECK_AFTER_MS;
    if (spare < 0 && !this.#isFull) logProblem("the repository's disk is full: writes fail until it has room again");
    this.#isFull = spare < 0;
    if (this.#isFull) throw new PosixError('ENOSPC');
  }

  /** Undefined if the writer may go on at once. The promise never rejects: the next change is refused instead. */
  backPressure(): Promise<unknown> | undefined {
    return this.#checkpointer.draining ?? (this.#isOverBudget() ? this.#relieve() : undefined);
  }

  #isOverBudget(): boolean {
    const { absorber, index, tree } = this.#parts;
    return (
      absorber.bytesInMemory > MAX_LOOSE_BYTES_IN_MEMORY ||
      index.bufferedBytes > MAX_BUFFERED_INDEX_BYTES ||
      tree.inodes.dirtyCount > MAX_DIRTY_INODES ||
      tree.entries.unsavedCount > MAX_UNSAVED_NAMES
    );
  }

  async #relieve(): Promise<void> {
    const { absorber } = this.#parts;
    while (absorber.isBusy && absorber.bytesInMemory > MAX_LOOSE_BYTES_IN_MEMORY) await absorber.progress.next();
    if (this.#isOverBudget()) await this.#checkpointer.sync().catch(ignore);
  }

  #spareBytes(): number {
    const { absorber, index, packer, tree } = this.#parts;
    const unsaved = absorber.bytesInMemory + absorber.deferredBytes + packer.unstoredBytes + index.bufferedBytes;
    const free = this.#folders().map(spareBytesIn);
    return Math.min(...free) - unsaved - tree.inodes.dirtyCount * DIRTY_INODE_BYTES;
  }
}
