import { readIds, writeIds, type ContainerId } from '../container/container-id.js';
import { runKey } from '../container/run.js';
import { addressesIn, Usage } from '../container/usage.js';
import type { BufferedIndex } from '../index/buffered-index.js';
import { scanAll } from '../index/database.js';
import { PREFIX } from '../index/keys.js';
import type { ReferenceWalk } from '../snapshot/reference-walk.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader, ByteWriter } from '../util/bytes.js';
import { CHECKSUM_BYTES, stampChecksum, verifyChecksum } from '../util/checksum.js';
import { unlessDamaged } from '../util/errors.js';
import { BloomFilter } from './bloom.js';

/** A chunk is looked for in one whole tree's filter and in many differences', whose errors add up. */
const BITS_PER_CHUNK = { whole: 16, difference: 24 };
const ROWS_PER_READ = 4;

/** A tree, less what the next one of its history has. The last has no next. */
export interface Subject {
  readonly tree: Listing;
  readonly next: Listing | undefined;
}

export interface Summary {
  /** The containers that the subject's chunks lie in. */
  readonly manifest: readonly ContainerId[];
  readonly filter: BloomFilter;
}

/** Together they have each chunk of each history's trees, and no other. */
export function subjectsOf(histories: Iterable<readonly Listing[]>): Subject[] {
  return [...histories].flatMap((trees) => trees.map((tree, position) => ({ tree, next: trees[position + 1] })));
}

/** A top page stands for its tree for good, which a snapshot's name or number does not. */
function treeKey({ top }: Listing): string {
  return top ? runKey(top) : 'empty';
}

export function subjectKey({ tree, next }: Subject): string {
  return `${treeKey(tree)}>${next ? treeKey(next) : ''}`;
}

function decodeSummary(row: Buffer): Summary | undefined {
  return unlessDamaged(() => {
    const reader = new ByteReader(verifyChecksum(row));
    return { manifest: readIds(reader), filter: BloomFilter.read(reader) };
  });
}

/** One flipped bit in a summary could free a live chunk, so it has a checksum of its own. */
function encodeSummary({ manifest, filter }: Summary): Buffer {
  const row = filter.write(writeIds(new ByteWriter(), manifest)).bytes(Buffer.alloc(CHECKSUM_BYTES)).finish();
  stampChecksum(row);
  return row;
}

/** Keeps a summary for each snapshot. It follows from the two trees alone, so it can be missing but never stale. */
export class Summaries {
  readonly #index: BufferedIndex;
  readonly #walk: ReferenceWalk;

  constructor(index: BufferedIndex, walk: ReferenceWalk) {
    this.#index = index;
    this.#walk = walk;
  }

  async of(subject: Subject): Promise<Summary> {
    const row = this.#index.get(PREFIX.summaries, subjectKey(subject));
    return (row && decodeSummary(row)) ?? this.#make(subject);
  }

  /** What is on record of some trees, which need not be readable any more. */
  knownContainers(trees: readonly Listing[]): ContainerId[] {
    const wanted = new Set(trees.map(treeKey));
    const manifests: (readonly ContainerId[])[] = [];
    for (const [key, row] of scanAll(this.#index, PREFIX.summaries, ROWS_PER_READ)) {
      if (wanted.has(key.slice(0, key.indexOf('>')))) manifests.push(decodeSummary(row)?.manifest ?? []);
    }
    return manifests.flat();
  }

  dropAllBut(subjects: readonly Subject[]): void {
    const kept = new Set(subjects.map(subjectKey));
    for (const prefix of [PREFIX.summaries, PREFIX.formerManifests, PREFIX.formerFilters]) {
      for (const [key] of scanAll(this.#index, prefix, ROWS_PER_READ)) {
        if (!kept.has(key)) this.#index.delete(prefix, key);
      }
    }
  }

  async #make(subject: Subject): Promise<Summary> {
    const usage = await this.#chunksOf(subject);
    const filter = BloomFilter.sizedFor(usage.chunkCount, BITS_PER_CHUNK[subject.next ? 'difference' : 'whole']);
    const slice = new TimeSlice();
    for (const [container, { masks }] of usage.containers) {
      for (const address of addressesIn(container, masks)) filter.add(address);
      await slice.yieldIfSpent();
    }
    const summary = { manifest: [...usage.containers.keys()], filter };
    this.#index.put(PREFIX.summaries, subjectKey(subject), encodeSummary(summary));
    return summary;
  }

  async #chunksOf({ tree, next }: Subject): Promise<Usage> {
    if (next === undefined) return this.#walk.usageOf([tree]);
    const usage = new Usage();
    await this.#walk.beyond([tree], [next], (run) => usage.addRun(run));
    // A page that differs mostly names the same chunks as the one in its place.
    await this.#walk.beyond([next], [tree], (run) => usage.removeRun(run), { skipDamage: true });
    return usage;
  }
}
