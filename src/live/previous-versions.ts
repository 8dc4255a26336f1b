import { LRUCache } from 'lru-cache';
import type { Run } from '../container/run.js';
import type { PreviousVersion } from '../dedup/delta/delta-finder.js';
import type { Catalog } from '../snapshot/catalog.js';
import type { EntryBody, Listing } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { KIB } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';
import { nameBehindTemporary } from '../util/temporary-name.js';
import type { Inode } from './inode.js';
import type { LiveTree } from './live-tree.js';

/** How far the contents of a file may have moved, and still be found by their offset. */
const MAX_DRIFT_BYTES = 512 * KIB;
const MAX_RUNS = 4096;

/** How far around a range to look. */
export function driftOf(rangeBytes: number): number {
  return Math.min(MAX_DRIFT_BYTES, rangeBytes);
}

/** Finds what the last snapshot had at the path of a live file. It is a guess, so any failure means nothing. */
export class PreviousVersions {
  readonly #tree: LiveTree;
  readonly #catalog: Catalog;
  readonly #trees: TreeReader;
  readonly #folders = new LRUCache<number, Promise<Listing | undefined>>({ max: 256, ttl: 60_000 });

  constructor(tree: LiveTree, catalog: Catalog, trees: TreeReader) {
    this.#tree = tree;
    this.#catalog = catalog;
    this.#trees = trees;
  }

  of(file: Inode, start: number, end: number): PreviousVersion {
    return () => this.#runsOf(file, start, end).catch(() => []);
  }

  async #runsOf(file: Inode, start: number, end: number): Promise<Run[]> {
    const body = await this.#bodyOf(file);
    if (body?.type !== 'file') return [];
    const drift = driftOf(end - start);
    const pieces = await this.#trees.piecesBetween(body, Math.max(0, start - drift), end + drift);
    return pieces.slice(0, MAX_RUNS).flatMap(({ run }) => run ?? []);
  }

  async #bodyOf(inode: Inode): Promise<EntryBody | undefined> {
    const [parentIno] = inode.parents;
    const listing = parentIno === undefined ? undefined : await this.#listingOf(this.#tree.inode(parentIno));
    const name =
      listing && (inode.lastName ?? this.#tree.entries.nameOf(this.#tree.inode(parentIno as number), inode.ino));
    if (!listing || !name) return undefined;
    const finalName = nameBehindTemporary(name);
    for (const guess of finalName ? [finalName, `.${finalName}` as RawName, name] : [name]) {
      const found = await this.#trees.find(listing, guess);
      if (found) return found.item.body;
    }
    return undefined;
  }

  /** A folder that was removed and made again has no listing of its own, but its path has. */
  async #listingOf(folder: Inode): Promise<Listing | undefined> {
    const { committed, datasetName } = folder.directory ?? {};
    if (committed) return committed.listing;
    if (folder.ino === folder.dataset)
      return datasetName && this.#catalog.histories.newestOf(datasetName)?.record.root.body;
    let listing = this.#folders.get(folder.ino);
    listing ??= this.#bodyOf(folder).then((body) => (body?.type === 'directory' ? body : undefined));
    this.#folders.set(folder.ino, listing);
    return listing;
  }
}
