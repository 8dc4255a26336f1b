import { ByteWriter } from '../util/bytes.js';
import type { Eventually } from '../util/async.js';
import type { Piece } from './piece.js';
import { PIECE_CODEC } from './recipe.js';
import { encodeEntry, type TreeEntry } from './tree-entry.js';
import type { TreeReader } from './tree-reader.js';

async function* itemsOf<Item>(pages: AsyncIterable<readonly Item[]>): AsyncGenerator<Item, undefined> {
  for await (const items of pages) yield* items;
}

async function areSameLists<Item>(
  first: AsyncIterable<readonly Item[]>,
  second: AsyncIterable<readonly Item[]>,
  isSame: (first: Item, second: Item) => Eventually<boolean>,
): Promise<boolean> {
  const others = itemsOf(second);
  for await (const item of itemsOf(first)) {
    const other = await others.next();
    if (other.done || !(await isSame(item, other.value))) return false;
  }
  return (await others.next()).done === true;
}

function encodePiece(piece: Piece): Buffer {
  const writer = new ByteWriter();
  PIECE_CODEC.write(writer, piece);
  return writer.finish();
}

/** Whether two entries differ at most in where their pages lie. Their data must lie in the same place. */
export async function isSameEntry(trees: TreeReader, first: TreeEntry, second: TreeEntry): Promise<boolean> {
  const encoded = encodeEntry(first);
  if (encoded.equals(encodeEntry(second))) return true;
  const [own, other] = [first.body, second.body];
  if (own.type === 'directory' && other.type === 'directory') {
    if (!encoded.equals(encodeEntry({ ...second, body: { ...other, top: own.top } }))) return false;
    const { directories } = trees;
    return areSameLists(directories.pagesOf(own.top), directories.pagesOf(other.top), (...pair) =>
      isSameEntry(trees, ...pair),
    );
  }
  if (own.type !== 'file' || other.type !== 'file') return false;
  if (!encoded.equals(encodeEntry({ ...second, body: { ...other, recipe: own.recipe } }))) return false;
  return areSameLists(trees.pagesOfRecipe(own.recipe), trees.pagesOfRecipe(other.recipe), (piece, twin) =>
    encodePiece(piece).equals(encodePiece(twin)),
  );
}
