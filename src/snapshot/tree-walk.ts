import type { Run } from '../container/run.js';
import { flatten, type Nested } from '../util/nested.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';
import { indexAt, placedItem } from './page-reader.js';
import type { Piece } from './piece.js';
import { ENTRY_CODEC, type FileBody, type TreeEntry } from './tree-entry.js';
import type { TreeReader } from './tree-reader.js';

/** A place in a tree. Entries are numbered depth first, from 0 for the root. */
export interface Position {
  readonly entry: number;
  readonly offset: number;
}

/** A piece of a file that is not a hole. Its position is where it ends. */
export interface WalkedPiece extends Position {
  readonly run: Run;
  readonly length: number;
}

export function isBefore(first: Position, second: Position): boolean {
  return first.entry === second.entry ? first.offset < second.offset : first.entry < second.entry;
}

/** A delta is read just before its base, and takes next to no room. */
export function walkedPieces(run: Run, { entry, offset }: Position, length: number): WalkedPiece[] {
  if (run.delta === undefined) return [{ entry, offset, run, length }];
  return [
    { entry, offset, run, length: 1 },
    { entry, offset, run: run.delta.base, length },
  ];
}

function collect(pieces: readonly Piece[], entry: number, start: number, into: WalkedPiece[]): number {
  let offset = start;
  for (const { run, length } of pieces) {
    offset += length;
    if (run) into.push(...walkedPieces(run, { entry, offset }, length));
  }
  return offset;
}

async function* walkFile(
  trees: TreeReader,
  file: FileBody,
  entry: number,
  start: number,
): AsyncGenerator<WalkedPiece[]> {
  for (let offset = start; offset < file.size;) {
    const leaf = await trees.recipeLeafAt(file.recipe, offset);
    const first = indexAt(leaf, offset);
    const batch: WalkedPiece[] = [];
    offset = collect(leaf.items.slice(first), entry, placedItem(leaf, first).start, batch);
    yield batch;
  }
}

/** The data of a tree in the order of a restore, a page at a time, from a position up to the entry `end`. */
export function walkPieces(
  trees: TreeReader,
  root: TreeEntry,
  from: Position,
  end: number,
): AsyncGenerator<WalkedPiece[]> {
  return flatten(walkEntry(trees, root, from, end, 0));
}

async function* walkEntry(
  trees: TreeReader,
  { body }: TreeEntry,
  from: Position,
  end: number,
  ownNumber: number,
): Nested<WalkedPiece[]> {
  if (body.type === 'file') yield* walkFile(trees, body, ownNumber, ownNumber === from.entry ? from.offset : 0);
  if (body.type !== 'directory' || body.top === undefined) return;

  const base = ownNumber + 1;
  const limit = Math.min(body.descendants, end - base);
  for (let position = Math.max(0, from.entry - base); position < limit;) {
    const leaf = await trees.directories.leafAt(body.top, position);
    let batch: WalkedPiece[] = [];
    for (let index = indexAt(leaf, position); index < leaf.items.length && position < limit; index++) {
      const { item, start } = placedItem(leaf, index);
      position = start + ENTRY_CODEC.span(item);
      if (item.body.type === 'file' && 'pieces' in item.body.recipe && base + start > from.entry) {
        collect(item.body.recipe.pieces, base + start, 0, batch);
      } else {
        if (batch.length > 0) yield batch;
        batch = [];
        yield walkEntry(trees, item, from, end, base + start);
      }
    }
    yield batch;
  }
}

export interface WalkedEntry {
  /** From the root of the walk. */
  readonly path: RawName;
  readonly entry: TreeEntry;
  readonly number: number;
}

/** The entries of a folder in the order of a restore, and if `isDeep` those below them. */
export function entriesBelow(trees: TreeReader, root: TreeEntry, isDeep: boolean): AsyncGenerator<WalkedEntry> {
  async function* below({ path, entry: { body }, number: ownNumber }: WalkedEntry): Nested<WalkedEntry> {
    if (body.type !== 'directory') return;
    let number = ownNumber + 1;
    for await (const entries of trees.directories.pagesOf(body.top)) {
      for (const entry of entries) {
        const walked = { path: joinNames(path, entry.name), entry, number };
        yield walked;
        if (isDeep && entry.body.type === 'directory') yield below(walked);
        number += ENTRY_CODEC.span(entry);
      }
    }
  }
  return flatten(below({ path: NO_NAME, entry: root, number: 0 }));
}

/** The number after the last entry of the smallest subtree that holds both `first` and `last`. */
export async function endOfCommonSubtree(
  trees: TreeReader,
  root: TreeEntry,
  first: number,
  last: number,
): Promise<number> {
  let [entry, number] = [root, 0];
  while (entry.body.type === 'directory' && entry.body.top && number < first) {
    const leaf = await trees.directories.leafAt(entry.body.top, first - number - 1);
    const { item, start } = placedItem(leaf, indexAt(leaf, first - number - 1));
    if (number + 1 + start + ENTRY_CODEC.span(item) <= last) break;
    [entry, number] = [item, number + 1 + start];
  }
  return number + ENTRY_CODEC.span(entry);
}
