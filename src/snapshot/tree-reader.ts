import type { Run } from '../container/run.js';
import { andThen, type Eventually } from '../util/async.js';
import type { RawName } from '../util/raw-name.js';
import {
  indexAt,
  PageReader,
  placedItem,
  type Leaf,
  type OnDamagedPage,
  type Placed,
  type ReadRun,
} from './page-reader.js';
import { withEnds } from './page.js';
import { slicePiece, type Piece } from './piece.js';
import { PIECE_CODEC, type Recipe } from './recipe.js';
import { ENTRY_CODEC, entryKey, topPageOf, type FileBody, type Listing, type TreeEntry } from './tree-entry.js';

/** Reads the directories and recipes of snapshots. */
export class TreeReader {
  readonly directories: PageReader<TreeEntry>;
  readonly recipes: PageReader<Piece>;

  /** With `expectRun`, whoever goes through a page has those below it fetched. */
  constructor(readRun: ReadRun, expectRun?: (run: Run) => void) {
    this.directories = new PageReader(ENTRY_CODEC, readRun, expectRun && { expectRun, pageOf: topPageOf });
    this.recipes = new PageReader(PIECE_CODEC, readRun, expectRun && { expectRun, pageOf: () => undefined });
  }

  find({ top, subdirectories }: Listing, name: RawName): Eventually<Placed<TreeEntry> | undefined> {
    if (top === undefined) return undefined;
    return andThen(
      this.directories.find(top, entryKey(name, false)),
      (found) => found ?? (subdirectories > 0 ? this.directories.find(top, entryKey(name, true)) : undefined),
    );
  }

  /** The pieces of a file from `start` to `end` or to its own end, cut to fit. */
  piecesBetween(file: FileBody, start: number, end: number): Eventually<Piece[]> {
    return this.#collectPieces(file.recipe, start, Math.min(end, file.size), []);
  }

  /** A whole recipe, a page at a time. */
  async *pagesOfRecipe(recipe: Recipe, onDamage?: OnDamagedPage): AsyncGenerator<readonly Piece[]> {
    if ('top' in recipe) yield* this.recipes.pagesOf(recipe.top, onDamage);
    else yield recipe.pieces;
  }

  /** The page of a recipe that covers an offset. */
  recipeLeafAt(recipe: Recipe, offset: number): Eventually<Leaf<Piece>> {
    if ('top' in recipe) return this.recipes.leafAt(recipe.top, offset);
    return { start: 0, ...withEnds(PIECE_CODEC, recipe.pieces) };
  }

  #collectPieces(recipe: Recipe, start: number, end: number, found: Piece[]): Eventually<Piece[]> {
    if (start >= end) return found;
    return andThen(this.recipeLeafAt(recipe, start), (leaf) => {
      let position = start;
      for (let index = indexAt(leaf, start); index < leaf.items.length && position < end; index++) {
        const placed = placedItem(leaf, index);
        const pieceEnd = Math.min(end, placed.start + placed.item.length);
        found.push(slicePiece(placed.item, position - placed.start, pieceEnd - placed.start));
        position = pieceEnd;
      }
      return this.#collectPieces(recipe, position, end, found);
    });
  }
}
