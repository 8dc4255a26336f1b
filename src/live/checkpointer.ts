import { EventEmitter } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import createDebug from 'debug';
import type { Packer } from '../dedup/packer.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import type { Catalog } from '../snapshot/catalog.js';
import { ignore, SerialQueue, sharedAmongWaiters } from '../util/async.js';
import type { Clock } from '../util/clock.js';
import { describeError, toError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import type { Absorber } from './absorber.js';
import { FrozenTree } from './frozen-tree.js';
import type { LiveTree } from './live-tree.js';

const debug = createDebug('varve:checkpoint');

/** With the time a checkpoint takes, this is the most that a crash loses. */
const CHECKPOINT_AFTER_MS = 2000;
/** Or sooner, after this many new chunks. A commit then need not wait for the index to take all of theirs. */
const CHECKPOINT_AFTER_CHUNKS = 32_768;
const MAX_DRAIN_MS = 200;

export interface CheckpointParts {
  readonly tree: LiveTree;
  readonly absorber: Absorber;
  readonly packer: Packer;
  readonly index: BufferedIndex;
  readonly catalog: Catalog;
  readonly clock: Clock;
  readonly log: Log;
}

/**
 * Makes the live tree durable as it was at one instant: first the chunks, then one atomic write of the index.
 * So a file's size, times and bytes always agree after a crash. A failed checkpoint keeps its changes for the next.
 */
export class Checkpointer {
  /** Why the last checkpoint failed, until one succeeds. */
  failure: Error | undefined;
  /** Set while writers should wait, so that what they have written becomes chunks rather than spills. */
  draining: Promise<unknown> | undefined;
  /** `instant`: a listener adds the rows that must agree with the tree. If it throws, the checkpoint fails. */
  readonly events = new EventEmitter<{ instant: []; saved: []; failed: [] }>();
  readonly #parts: CheckpointParts;
  readonly #queue = new SerialQueue();
  #cancelTimer: (() => void) | undefined;
  #isStopped = false;

  constructor(parts: CheckpointParts) {
    this.#parts = parts;
    parts.tree.inodes.events.on('dirty', () => this.schedule());
    parts.packer.events.on('failed', () => this.schedule());
    parts.packer.events.on('stored', () => this.#startIfBehind(CHECKPOINT_AFTER_CHUNKS));
  }

  /** For a writer that is about to commit. The index can take its chunks so far while it writes the rest. */
  expectCommit(): void {
    this.#startIfBehind(CHECKPOINT_AFTER_CHUNKS / 4);
  }

  /** Sees to it that a checkpoint starts soon. */
  schedule(): void {
    if (this.#cancelTimer || this.#isStopped) return;
    this.#cancelTimer = this.#parts.clock.after(CHECKPOINT_AFTER_MS, () => {
      this.#cancelTimer = undefined;
      this.sync().catch(ignore);
    });
  }

  /** Resolves when all changes made before the call are durable. Callers that come together share a checkpoint. */
  readonly sync = sharedAmongWaiters(() => this.#checkpoint(ignore), this.#queue);

  /** Ends the epoch and returns the tree at that instant. The caller closes it. */
  freeze(atInstant: () => void = ignore): Promise<FrozenTree> {
    return this.#queue.run(async () => {
      let epoch = 0;
      await this.#checkpoint(() => {
        atInstant();
        epoch = this.#parts.tree.endEpoch();
      });
      return new FrozenTree(this.#parts.index.freeze(), epoch);
    });
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#cancelTimer?.();
    await this.#queue.idle();
  }

  #startIfBehind(chunkCount: number): void {
    // After a failure, the timer sets the pace.
    if (this.#isStopped || this.failure || this.#parts.index.newFingerprintCount < chunkCount) return;
    this.sync().catch(ignore);
  }

  async #drainBriefly(): Promise<void> {
    const { absorber } = this.#parts;
    let isLate = false;
    const deadline = sleep(MAX_DRAIN_MS, undefined, { ref: false }).then(() => (isLate = true));
    while (absorber.isBusy && !isLate) await Promise.race([absorber.drain(), deadline]);
  }

  async #checkpoint(atInstant: () => void): Promise<void> {
    const { tree, absorber, packer, index, catalog, log } = this.#parts;
    if (absorber.isBusy) {
      await (this.draining = this.#drainBriefly());
      this.draining = undefined;
    }
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    debug('saving %d inodes, spilling about %d bytes', tree.inodes.dirtyCount, absorber.bytesInMemory);

    try {
      // No await may come between here and the packer's call: together they are the instant.
      this.events.emit('instant');
      atInstant();
      tree.save();

      await packer.checkpoint(index.seal());
      await catalog.saveRenames();
      // The second try is in an index that has been opened again, and may have more room.
      await index.writeSealed().catch(() => {
        this.events.emit('failed');
        return index.writeSealed();
      });
    } catch (error) {
      if (!this.failure) log.problem(`cannot save changes, and will keep trying: ${describeError(error)}`);
      this.failure = toError(error);
      this.events.emit('failed');
      this.schedule();
      throw error;
    }
    if (this.failure) log.event('changes are being saved again');
    this.failure = undefined;
    this.events.emit('saved');
  }
}
