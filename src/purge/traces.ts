import { fingerprintAt } from '../container/fingerprint.js';
import { SLOTS_PER_FRAME, storedRuns, type ChunkAddress, type Run } from '../container/run.js';
import { addressesIn, Usage } from '../container/usage.js';
import { FingerprintFilter } from '../index/fingerprint-filter.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Inode } from '../live/inode.js';
import type { LiveExtent } from '../live/live-extent.js';
import type { Reference } from '../snapshot/piece.js';
import { ReferenceWalk } from '../snapshot/reference-walk.js';
import { isDirectoryEntry } from '../snapshot/tree-entry.js';
import { ignore, TimeSlice } from '../util/async.js';
import { unlessUnreadable } from '../util/errors.js';
import type { PurgeParts } from './parts.js';
import { inLiveFolder, type Subject } from './subject.js';

type TraceParts = Pick<PurgeParts, 'catalog' | 'chunks' | 'dedupMode' | 'tree' | 'trees'>;

/** The references of a live file, or of all files below a folder. */
export async function* extentsIn(frozen: FrozenTree, top: Inode): AsyncGenerator<LiveExtent> {
  const slice = new TimeSlice();
  for (const { ino, content } of top.directory ? frozen.filesBelow(top) : [top]) {
    for (const { offset, source, skip, length } of content?.extents.between(0, Infinity) ?? [])
      if (isRun(source)) yield { ino, offset, run: source, skip, length };
    await slice.yieldIfSpent();
  }
}

/** Adds every chunk that the subject needs. The bases of its deltas are mostly its own older versions. */
export async function addTraces(
  parts: TraceParts,
  subject: Subject,
  frozen: FrozenTree,
  traces: Usage,
  signal: AbortSignal | undefined,
): Promise<void> {
  const add = ({ run }: Reference): void => storedRuns(run).forEach((stored) => traces.addRun(stored));
  const entries = subject.versions
    .filter(({ snapshot }) => parts.catalog.histories.isOwn(snapshot.record))
    .map((own) => own.entry);
  const folders = entries.filter(isDirectoryEntry).map(({ body }) => body);
  await new ReferenceWalk(parts.trees, signal).all(folders, ignore, add);
  for (const { body } of entries) {
    for await (const pieces of body.type === 'file' ? parts.trees.pagesOfRecipe(body.recipe) : [])
      for (const { run, skip, length } of pieces) if (run) add({ run, skip, length });
  }
  const live = inLiveFolder(parts, subject)?.inode;
  const top = live && frozen.find(live.ino);
  for await (const extent of top ? extentsIn(frozen, top) : []) if (parts.dedupMode.isFinal(extent)) add(extent);
}

function singleRun({ container, slot }: ChunkAddress): Run {
  return { container, slot, count: 1, length: 0, check: 0 };
}

/**
 * Tells what the files that stay have, from what they only need: the base of a delta, or the rest of a run of which they
 * use a part. A trace of the second kind is *tainted*. It would keep purged bytes in the store.
 */
export class Taint {
  /** The chunks that a file has whole. */
  readonly owned = new Usage();
  /** Those of the traces. It may err towards yes, which costs only room. */
  readonly fingerprints = new FingerprintFilter();
  readonly #parts: Pick<TraceParts, 'chunks'>;
  readonly #signal: AbortSignal | undefined;
  readonly #needed = new Usage();
  readonly #tainted = new Usage();
  readonly #slice = new TimeSlice();

  constructor(parts: Pick<TraceParts, 'chunks'>, signal: AbortSignal | undefined) {
    this.#parts = parts;
    this.#signal = signal;
  }

  get isEmpty(): boolean {
    return this.#tainted.containers.size === 0;
  }

  readonly noteStaying = ({ run, length }: Reference): void => {
    (length === run.length ? this.owned : this.#needed).addRun(run);
    if (run.delta) this.#needed.addRun(run.delta.base);
  };

  /**
   * Call it after all that stays is noted. Rewriting leaves a chunk in two places, so it adds such twins to `traces`.
   * With `takesAll`, it adds every chunk that is only needed.
   */
  async find(traces: Usage, takesAll: boolean): Promise<void> {
    await this.#eachFingerprint(traces, (_, fingerprint) => this.fingerprints.add(fingerprint));
    const suspects = new Usage();
    for (const [container, { masks }] of this.#needed.containers) {
      for (const address of addressesIn(container, masks))
        if (!this.owned.has(address)) (traces.has(address) ? this.#tainted : suspects).addRun(singleRun(address));
      await this.#slice.yieldIfSpent();
    }
    await this.#eachFingerprint(suspects, (address, fingerprint) => {
      if (!takesAll && !this.fingerprints.mayHave(fingerprint)) return;
      for (const usage of [this.#tainted, traces]) usage.addRun(singleRun(address));
    });
  }

  has(run: Run): boolean {
    return this.#tainted.maskIn(run) !== 0n;
  }

  /** Whether a reference must be made anew. */
  touches({ run }: Reference): boolean {
    return storedRuns(run).some((stored) => this.has(stored));
  }

  /** A frame that cannot be read is left out. */
  async #eachFingerprint(usage: Usage, use: (address: ChunkAddress, fingerprint: string) => void): Promise<void> {
    for (const [container, { masks }] of usage.containers) {
      for (const [number, mask = 0n] of masks.entries()) {
        if (mask === 0n) continue;
        const read = async (): Promise<void> =>
          this.#parts.chunks.withFrame({ container, number }, ({ fingerprints, offsets }) => {
            for (const { slot: position } of addressesIn(container, [mask])) {
              if ((offsets[position + 1] ?? 0) > (offsets[position] ?? 0))
                use({ container, slot: number * SLOTS_PER_FRAME + position }, fingerprintAt(fingerprints, position));
            }
          });
        await unlessUnreadable(read());
        await this.#slice.yieldIfSpent();
        this.#signal?.throwIfAborted();
      }
    }
  }
}
