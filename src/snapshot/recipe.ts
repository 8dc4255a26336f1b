import { isDeepStrictEqual } from 'node:util';
import { readRun, writeRun, type Run } from '../container/run.js';
import type { ByteReader, ByteWriter } from '../util/bytes.js';
import { NO_NAME } from '../util/raw-name.js';
import { PageWriter, type StorePage } from './page-writer.js';
import type { ItemCodec } from './page.js';
import { joinPieces, readPiece, writePiece, type Piece } from './piece.js';

/** A file's pieces in order. A short recipe lies in its directory entry; a long one has pages of its own. */
export type Recipe = { readonly pieces: readonly Piece[] } | { readonly top: Run };

export const MAX_INLINE_PIECES = 8;

export const PIECE_CODEC: ItemCodec<Piece> = {
  tag: 2,
  write: writePiece,
  read: readPiece,
  span: (piece) => piece.length,
  key: () => NO_NAME,
  boundaryHash: (piece) => (piece.run ? piece.run.check + piece.skip : 1),
};

/** By their references. Equal bytes may lie in two places. */
export function isSameRecipe(first: Recipe, second: Recipe): boolean {
  return isDeepStrictEqual(first, second);
}

export function writeRecipe(writer: ByteWriter, recipe: Recipe): void {
  if ('top' in recipe) {
    writeRun(writer.varint(1), recipe.top);
  } else {
    writer.varint(0).varint(recipe.pieces.length);
    for (const piece of recipe.pieces) writePiece(writer, piece);
  }
}

export function readRecipe(reader: ByteReader): Recipe {
  return reader.varint() === 1 ? { top: readRun(reader) } : { pieces: reader.list(() => readPiece(reader)) };
}

/** Joins neighbouring pieces, so that equal contents give equal recipes however they were written. */
export class RecipeBuilder {
  /** The bytes that are not holes. */
  allocatedBytes = 0;
  readonly #storePage: StorePage;
  #recent: Piece[] = [];
  #pages: PageWriter<Piece> | undefined;

  constructor(storePage: StorePage) {
    this.#storePage = storePage;
  }

  add(piece: Piece): void {
    if (piece.length === 0) return;
    if (piece.run) this.allocatedBytes += piece.length;
    const last = this.#recent.at(-1);
    const joined = last && joinPieces(last, piece);
    if (joined) {
      this.#recent[this.#recent.length - 1] = joined;
      return;
    }
    if (this.#recent.length === MAX_INLINE_PIECES) this.#pageRecent();
    this.#recent.push(piece);
  }

  finish(): Recipe {
    const top = this.#pages && this.#pageRecent().finish();
    return top ? { top } : { pieces: this.#recent };
  }

  #pageRecent(): PageWriter<Piece> {
    this.#pages ??= new PageWriter(PIECE_CODEC, this.#storePage);
    for (const piece of this.#recent) this.#pages.add(piece);
    this.#recent = [];
    return this.#pages;
  }
}
