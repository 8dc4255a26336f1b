import { storedRuns } from '../container/run.js';
import { Usage } from '../container/usage.js';
import { RoomMeter } from '../gc/room/meter.js';
import type { Readers } from '../read/readers.js';
import type { Snapshot } from '../snapshot/history.js';
import { isSameRecipe } from '../snapshot/recipe.js';
import type { FileBody, Listing } from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { sumOf } from '../util/bytes.js';
import { joinNames, nameToText, splitLastName, splitNames, type RawName } from '../util/raw-name.js';
import { unsharedBelow } from './unshared.js';

/** A smaller file counts for its folder, which bounds the memory. */
const MIN_SHARE_OF_SNAPSHOT = 1 / 10_000;
/** A path that has added less counts for its folder, which bounds the list. */
const MIN_SHARE_OF_ALL = 1 / 50;

/** The fields of this report are what `--json` prints. Scripts rely on them. */
export interface HeavyPath {
  readonly dataset: string;
  /** Empty for the dataset's own folder. */
  readonly path: string;
  readonly type: 'directory' | 'file';
  /** What it has added to the store in all snapshots. A folder's leaves out the paths in it that are listed too. */
  readonly addedBytes: number;
  /** In how many snapshots it has added any. */
  readonly snapshots: number;
}

interface Node {
  bytes: number;
  /** The positions of the snapshots. */
  readonly additions: Set<number>;
  /** A folder's name has a slash at the end. */
  readonly children: Map<string, Node>;
}

function newNode(): Node {
  return { bytes: 0, additions: new Set(), children: new Map() };
}

/** Gives each chunk to the path that had it first. */
class Attribution {
  readonly top = newNode();
  readonly #readers: Pick<Readers, 'layouts' | 'trees'>;
  readonly #signal: AbortSignal | undefined;
  readonly #counted = new Usage();
  readonly #lastOf = new Map<RawName, Listing>();
  readonly #slice = new TimeSlice();

  constructor(readers: Pick<Readers, 'layouts' | 'trees'>, signal: AbortSignal | undefined) {
    this.#readers = readers;
    this.#signal = signal;
  }

  async add({ dataset, record }: Snapshot, position: number): Promise<void> {
    const { body: listing } = record.root;
    const changed = unsharedBelow(this.#readers.trees, listing, this.#lastOf.get(dataset));
    for await (const { path, entry, counterpart } of changed) {
      await this.#slice.yieldIfSpent();
      this.#signal?.throwIfAborted();
      const [{ body }, before] = [entry, counterpart?.body];
      if (body.type !== 'file' || (before?.type === 'file' && isSameRecipe(before.recipe, body.recipe))) continue;
      const bytes = await this.#addedBy(body);
      if (bytes === 0) continue;
      const { folder, name } = splitLastName(joinNames(dataset, path));
      const names = splitNames(folder).map((own) => `${own}/`);
      const node = this.#nodeAt(body.size < MIN_SHARE_OF_SNAPSHOT * listing.logicalBytes ? names : [...names, name]);
      node.bytes += bytes;
      node.additions.add(position);
    }
    this.#lastOf.set(dataset, listing);
  }

  async #addedBy({ recipe }: FileBody): Promise<number> {
    const meter = new RoomMeter();
    for await (const pieces of this.#readers.trees.pagesOfRecipe(recipe)) {
      for (const run of pieces.flatMap((piece) => (piece.run ? storedRuns(piece.run) : [])))
        meter.add(run, this.#counted.addRun(run));
      await this.#slice.yieldIfSpent();
    }
    return meter.storedBytes(this.#readers.layouts);
  }

  #nodeAt(names: readonly string[]): Node {
    return names.reduce((parent, name) => {
      const child = parent.children.get(name) ?? newNode();
      parent.children.set(name, child);
      return child;
    }, this.top);
  }
}

/** The paths that have added the most to the store, largest first. `snapshots` are oldest first. */
export async function heavyPaths(
  readers: Pick<Readers, 'layouts' | 'trees'>,
  snapshots: readonly Snapshot[],
  onlyDataset: RawName | undefined,
  signal: AbortSignal | undefined,
): Promise<HeavyPath[]> {
  const attribution = new Attribution(readers, signal);
  for (const [position, snapshot] of snapshots.entries()) await attribution.add(snapshot, position);

  // Parents come before their children.
  const all = [...attribution.top.children]
    .filter(([name]) => onlyDataset === undefined || name === `${onlyDataset}/`)
    .map(([path, node]) => ({ path, node, parent: undefined as Node | undefined }));
  for (const { path, node: parent } of all)
    for (const [name, node] of parent.children) all.push({ path: path + name, node, parent });
  const minBytes = Math.max(1, MIN_SHARE_OF_ALL * sumOf(all, ({ node }) => node.bytes));

  const found: HeavyPath[] = [];
  for (const { path, node, parent } of all.reverse()) {
    if (parent && node.bytes < minBytes) {
      parent.bytes += node.bytes;
      for (const position of node.additions) parent.additions.add(position);
    } else if (node.bytes > 0) {
      const [dataset = '', ...names] = nameToText(path as RawName).split('/');
      const type = path.endsWith('/') ? 'directory' : 'file';
      const own = names.filter(Boolean).join('/');
      found.push({ dataset, path: own, type, addedBytes: node.bytes, snapshots: node.additions.size });
    }
  }
  return found.sort((first, second) => second.addedBytes - first.addedBytes);
}
