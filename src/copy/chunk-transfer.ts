import { makeRoom } from '../backup/fill.js';
import { isOrdinary } from '../container/container-id.js';
import type { Delta } from '../container/delta.js';
import { withKey } from '../container/fingerprint.js';
import { storedLength } from '../container/run.js';
import type { Usage } from '../container/usage.js';
import { MIB } from '../util/bytes.js';
import { defined, UserError } from '../util/errors.js';
import type { Borrowing } from './borrowing.js';
import { COPIED_DATASET, type CopyScope } from './copy-scope.js';
import { LentChunks, type LentFrame } from './lent-chunks.js';

/** About the most that is sent again after a kill. */
const CHECKPOINT_AFTER_BYTES = 32 * MIB;

/** Stores those of a lender's chunks that are new here. */
export class ChunkTransfer {
  /** What it has added to the repository, before compression. */
  newBytes = 0;
  readonly #borrowing: Borrowing;
  readonly #target: CopyScope;

  constructor(borrowing: Borrowing, target: CopyScope) {
    this.#borrowing = borrowing;
    this.#target = target;
  }

  /** `onProgress` hears of the bytes of each container that is done. */
  async fetch(wanted: Usage, onProgress: (bytes: number) => void): Promise<void> {
    const { loan, parts } = this.#borrowing;
    let unsavedBytes = 0;
    for (const { bytes, frames } of new LentChunks(this.#borrowing, wanted).containers()) {
      if (!parts.gate.hasRoomFor(bytes))
        throw new UserError('NO_SPACE', 'the disk that is copied to is full', 'free some room, and run this again');
      for await (const frame of frames) await this.#store(frame);
      onProgress(bytes);
      await makeRoom(parts);
      if ((unsavedBytes += Math.min(bytes, loan.containerBytes)) < CHECKPOINT_AFTER_BYTES) continue;
      unsavedBytes = 0;
      await parts.checkpointer.sync();
    }
  }

  async #store({ address, chunks }: LentFrame): Promise<void> {
    const [{ scope, writer }, { book, parts }] = [this.#target, this.#borrowing];
    this.#borrowing.signal?.throwIfAborted();
    const fingerprints = chunks.map(({ digest }) => withKey(digest, writer.parts.key));
    const keys = fingerprints.map((fingerprint) => this.#target.keyOf(fingerprint));
    const found = await writer.parts.chunks.findMany(keys);
    await parts.packer.waitForRoom();
    const copies = chunks.map(({ run: theirs, bytes, delta }, position) => {
      const fingerprint = defined(fingerprints[position]);
      let own =
        writer.reuse(found[position], bytes.length, fingerprint) ??
        writer.reuse(writer.parts.chunks.findRecent(defined(keys[position])), bytes.length, fingerprint);
      if (own === undefined) {
        own = writer.storeData(COPIED_DATASET, bytes, fingerprint, delta && this.#rebased(delta));
        this.newBytes += storedLength(own);
      }
      return { theirs, own, fingerprint };
    });
    book.noteChunks(address, scope, copies);
    parts.checkpointer.schedule();
  }

  /** A difference depends only on the bytes of its base. So a delta stays one, if that is stored whole here too. */
  #rebased(delta: Delta): Delta | undefined {
    const { parts } = this.#borrowing;
    const [copied] = (parts.config.delta !== 'off' && this.#target.chunksOf(delta.base)) || [];
    const base = copied && this.#target.find(copied);
    return base && !base.delta && isOrdinary(base.container) && parts.hosts.owns(base.container)
      ? { ...delta, base }
      : undefined;
  }
}
