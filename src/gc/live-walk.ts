import { storedRuns } from '../container/run.js';
import { isRun } from '../live/extent.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import { ROOT_INO, type Inode } from '../live/inode.js';
import type { Visit } from '../snapshot/reference-walk.js';
import type { Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { defined } from '../util/errors.js';

/** Follows the references of the live folders, as one checkpoint left them. */
export class LiveWalk {
  readonly #frozen: FrozenTree;
  readonly #slice = new TimeSlice();

  constructor(frozen: FrozenTree) {
    this.#frozen = frozen;
  }

  /** The top-level folders, and the root for its own files. */
  datasets(): Inode[] {
    const root = defined(this.#frozen.find(ROOT_INO));
    return [root, ...this.#frozen.foldersIn(root)];
  }

  /** As `visitFolder`, for all datasets and for the files that have no name. */
  async visitAll(visit: Visit): Promise<Listing[]> {
    const listings: Listing[] = [];
    await this.visitOrphans(visit);
    for (const folder of this.datasets()) await this.visitFolder(folder, visit, listings);
    return listings;
  }

  /** Visits the runs of the files in changed directories. Returns the listings that stand for all the rest. */
  async visitFolder(directory: Inode, visit: Visit, listings: Listing[] = []): Promise<Listing[]> {
    // This also unwinds the stack, which a deep tree would overflow.
    await this.#slice.yieldIfSpent();
    const listing = directory.committedListing;
    if (listing) listings.push(listing);
    for (const batch of listing ? [] : this.#frozen.entriesOf(directory)) {
      for (const { inode } of batch) {
        if (inode.directory) await this.visitFolder(inode, visit, listings);
        else await this.#visitFile(inode, visit);
      }
    }
    return listings;
  }

  /** Files that have no name, but are open. */
  async visitOrphans(visit: Visit): Promise<void> {
    for (const orphan of this.#frozen.orphans()) await this.#visitFile(orphan, visit);
  }

  async #visitFile({ content }: Inode, visit: Visit): Promise<void> {
    let count = 0;
    for (const { source } of content?.extents.between(0, Infinity) ?? []) {
      if (isRun(source)) storedRuns(source).forEach((stored) => visit(stored));
      if (++count % 1024 === 0) await this.#slice.yieldIfSpent();
    }
    await this.#slice.yieldIfSpent();
  }
}
