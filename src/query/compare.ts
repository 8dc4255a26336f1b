import { isDeepStrictEqual } from 'node:util';
import { isSameRun } from '../container/run.js';
import type { Readers } from '../read/readers.js';
import { fileType } from '../snapshot/metadata.js';
import { indexAt, placedItem } from '../snapshot/page-reader.js';
import { slicePiece, type Piece } from '../snapshot/piece.js';
import { isSameRecipe } from '../snapshot/recipe.js';
import type { FileBody, TreeEntry } from '../snapshot/tree-entry.js';
import { MIB } from '../util/bytes.js';
import { defined } from '../util/errors.js';

const COMPARED_BYTES = 4 * MIB;

function isSameSource(first: Piece, second: Piece): boolean {
  if (!first.run || !second.run) return first.run === second.run;
  return isSameRun(first.run, second.run) && first.skip === second.skip;
}

async function isSameRange({ chunks }: Readers, firsts: readonly Piece[], seconds: readonly Piece[]): Promise<boolean> {
  const [left, right] = [firsts.toReversed(), seconds.toReversed()];
  for (let first = left.pop(), second = right.pop(); first && second; first = left.pop(), second = right.pop()) {
    const length = Math.min(first.length, second.length);
    if (first.length > length) left.push(slicePiece(first, length, first.length));
    if (second.length > length) right.push(slicePiece(second, length, second.length));
    if (isSameSource(first, second)) continue;
    const [one, other] = await chunks.copyParts([first, second].map((piece) => slicePiece(piece, 0, length)));
    if (!defined(one).equals(defined(other))) return false;
  }
  return true;
}

/** The next offset at which either file has more than a hole, or a bounded step if both have data here. */
async function stepFrom({ trees }: Readers, files: readonly FileBody[], offset: number): Promise<number> {
  let holeEnd = Infinity;
  for (const { recipe } of files) {
    const leaf = await trees.recipeLeafAt(recipe, offset);
    const { item, start } = placedItem(leaf, indexAt(leaf, offset));
    holeEnd = Math.min(holeEnd, item.run ? offset : start + item.length);
  }
  return holeEnd > offset ? holeEnd : offset + COMPARED_BYTES;
}

/** Bytes are read only where the references differ, as they do after rewriting. */
async function isSameFile(readers: Readers, first: FileBody, second: FileBody): Promise<boolean> {
  if (first.size !== second.size) return false;
  if (isSameRecipe(first.recipe, second.recipe)) return true;
  for (let offset = 0; offset < first.size;) {
    const end = await stepFrom(readers, [first, second], offset);
    const [firsts, seconds] = [
      await readers.trees.piecesBetween(first, offset, end),
      await readers.trees.piecesBetween(second, offset, end),
    ];
    if (!(await isSameRange(readers, firsts, seconds))) return false;
    offset = end;
  }
  return true;
}

/** For anything but folders. */
export async function hasSameContents(readers: Readers, first: TreeEntry, second: TreeEntry): Promise<boolean> {
  if (fileType(first.metadata.mode) !== fileType(second.metadata.mode)) return false;
  if (first.body.type === 'file' && second.body.type === 'file') return isSameFile(readers, first.body, second.body);
  return isDeepStrictEqual(first.body, second.body);
}
