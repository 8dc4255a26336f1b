import { statfsSync, statSync } from 'node:fs';
import { ignore } from '../util/async.js';
import { MIB } from '../util/bytes.js';
import { failureCodeOf, isOutOfSpace, PosixError } from '../util/errors.js';
import { Ballast } from './ballast.js';
import type { Checkpointer, CheckpointParts } from './checkpointer.js';

const MAX_LOOSE_BYTES_IN_MEMORY = 32 * MIB;
const MAX_BUFFERED_INDEX_BYTES = 96 * MIB;
const MAX_DIRTY_INODES = 60_000;

const MAX_UNSAVED_NAMES = 500_000;
const DIRTY_INODE_BYTES = 300;
/** The disk is asked again after this share of its spare room has been written. */
const RECHECK_AFTER = { share: 1 / 64, minBytes: 2 * MIB, maxBytes: 16 * MIB };
const RECHECK_AFTER_MS = 100;

/** The room on a disk that writers may not use: RocksDB compacts in it, and a commit stores its trees there. */
export function reserveBytes(diskBytes: number): number {
  return Math.min(256 * MIB, diskBytes / 8);
}

/** The part of the reserve that is kept from other programs. The ballast grows in steps of this size. */
function ballastBytes(diskBytes: number): number {
  return Math.floor(Math.min(64 * MIB, diskBytes / 16));
}

/** Undefined for a disk that has gone, which shows at the next write, and for a network share that reports no size. */
function roomIn(folder: string): { diskBytes: number; freeBytes: number; device: number } | undefined {
  try {
    const { bavail, blocks, bsize } = statfsSync(folder);
    return blocks === 0
      ? undefined
      : { diskBytes: blocks * bsize, freeBytes: bavail * bsize, device: statSync(folder).dev };
  } catch {
    return undefined;
  }
}

/** Where the repository writes. */
export interface GatedFolders {
  readonly index: string;
  store(): readonly string[];
}

/** Decides whether a writer may go on, must wait, or is refused. */
export class WriteGate {
  readonly #parts: CheckpointParts;
  readonly #checkpointer: Checkpointer;
  readonly #folders: GatedFolders;
  readonly #ballast = new Ballast();
  #allowanceBytes = 0;
  #recheckAt = 0;
  #isFull = false;

  constructor(parts: CheckpointParts, checkpointer: Checkpointer, folders: GatedFolders) {
    this.#parts = parts;
    this.#checkpointer = checkpointer;
    this.#folders = folders;
    checkpointer.events.on('instant', () => this.#releaseBallastIfFull());
    checkpointer.events.on('saved', () => this.#ballast.fileCount > 0 && this.takeBallast());
    checkpointer.events.on('failed', () => this.releaseBallast());
    parts.packer.events.on('failed', () => this.releaseBallast());
  }

  /** Sets aside what the index needs to recover from a full disk, which is a flush, for as long as the reserve is free. */
  takeBallast(): void {
    const folder = this.#folders.index;
    for (let room = roomIn(folder); room !== undefined; room = roomIn(folder)) {
      const stepBytes = ballastBytes(room.diskBytes);
      const steps = Math.ceil(this.#parts.index.unflushedBytes / stepBytes + 1 / 2);
      if (this.#ballast.fileCount >= steps) return this.#ballast.shrinkTo(steps);
      if (room.freeBytes < reserveBytes(room.diskBytes) || !this.#ballast.add(folder, stepBytes)) return;
    }
  }

  releaseBallast(): void {
    this.#ballast.release();
  }

  /** Throws while earlier changes cannot be saved. With `freesRoom`, not if room is all that they lack. */
  assertHealthy({ freesRoom = false } = {}): void {
    const failure = this.#checkpointer.failure ?? this.#parts.packer.failure;
    if (failure && !(freesRoom && isOutOfSpace(failure))) throw new PosixError(failureCodeOf(failure));
  }

  /** Refuses a change before it is made, unless the disk has room for it and for all that was accepted before. */
  admit(bytes: number): void {
    this.#allowanceBytes -= bytes + DIRTY_INODE_BYTES;
    if (this.#allowanceBytes >= 0 && performance.now() < this.#recheckAt) return;
    const spare = this.#spareBytes() - bytes;
    const { share, minBytes, maxBytes } = RECHECK_AFTER;
    this.#allowanceBytes = Math.min(spare, maxBytes, Math.max(minBytes, share * spare));
    this.#recheckAt = performance.now() + RECHECK_AFTER_MS;
    if (spare < 0 && !this.#isFull)
      this.#parts.log.problem("the repository's disk is full: writes fail until it has room again");
    this.#isFull = spare < 0;
    if (!this.#isFull) return this.takeBallast();
    throw new PosixError('ENOSPC');
  }

  /** For a writer that keeps its own account of what it has been granted. */
  hasRoomFor(bytes: number): boolean {
    return this.#spareBytes() >= bytes;
  }

  /** Undefined if the writer may go on at once. The promise never rejects: the next change is refused instead. */
  backPressure(): Promise<unknown> | undefined {
    return this.#checkpointer.draining ?? (this.#isOverBudget() ? this.#relieve() : undefined);
  }

  /** Better before a write fails than after: the index would have to be opened again, and meanwhile cannot be read. */
  #releaseBallastIfFull(): void {
    const room = this.#ballast.fileCount > 0 ? roomIn(this.#folders.index) : undefined;
    if (room && room.freeBytes < ballastBytes(room.diskBytes) / 2) this.releaseBallast();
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
    const unsaved =
      absorber.bytesInMemory + packer.unstoredBytes + index.bufferedBytes + tree.inodes.dirtyCount * DIRTY_INODE_BYTES;
    const own = roomIn(this.#folders.index);
    const spares = [own, ...this.#folders.store().map(roomIn)].map((room) => {
      if (room === undefined) return Infinity;
      const spare = room.freeBytes - reserveBytes(room.diskBytes) - absorber.roomToFinish - unsaved;
      if (room.device !== own?.device) return spare;
      const reserveInBallast = this.#ballast.fileCount > 0 ? ballastBytes(room.diskBytes) : 0;
      // A checkpoint may put any of it into RocksDB's write-ahead log, and RocksDB copies its log into tables.
      return spare + reserveInBallast - 2 * unsaved - index.unflushedBytes;
    });
    return Math.min(...spares);
  }
}
