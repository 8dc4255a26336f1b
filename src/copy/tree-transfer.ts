import { randomBytes } from 'node:crypto';
import { makeRoom } from '../backup/fill.js';
import { NeededContainers } from '../backup/needed-containers.js';
import { storedRuns, type Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { Usage } from '../container/usage.js';

import { PageWriter } from '../snapshot/page-writer.js';
import { appendPiece, type Piece } from '../snapshot/piece.js';
import { readRecipe, RecipeBuilder, writeRecipe, type Recipe } from '../snapshot/recipe.js';
import {
  ENTRY_CODEC,
  readListing,
  writeListing,
  type EntryBody,
  type FileBody,
  type Listing,
  type TreeEntry,
} from '../snapshot/tree-entry.js';
import { TimeSlice } from '../util/async.js';
import { ByteReader, ByteWriter, sumOf, totalLength } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import type { ShowProgress } from '../util/progress.js';
import type { Borrowing } from './borrowing.js';
import { ChunkTransfer } from './chunk-transfer.js';
import type { CopiedChunk } from './copied-frame.js';
import { COPIED_DATASET, CopyScope } from './copy-scope.js';

export interface Transferred {
  readonly listing: Listing;
  /** The record must have it. */
  readonly transfer: string;
  readonly newBytes: number;
}

function inlinePiecesOf(entries: readonly TreeEntry[]): Piece[] {
  return entries.flatMap(({ body }) => (body.type === 'file' && 'pieces' in body.recipe ? body.recipe.pieces : []));
}

/** The part of one chunk that a piece uses. */
interface Overlap extends Omit<Piece, 'run'> {
  readonly chunk: CopiedChunk;
}

function overlapsOf({ skip, length }: Piece, chunks: readonly CopiedChunk[] | undefined): Overlap[] | undefined {
  if (chunks === undefined) return undefined;
  const overlaps: Overlap[] = [];
  let start = 0;
  for (const chunk of chunks) {
    const [from, to] = [Math.max(start, skip), Math.min(start + chunk.length, skip + length)];
    if (from < to) overlaps.push({ chunk, skip: from - start, length: to - from });
    start += chunk.length;
  }
  return overlaps;
}

/**
 * Brings one tree over from a lender: it finds the chunks that are missing, has them read in the lender's order, and
 * then stores the pages. Nothing refers to any of this until there is a record, so run both in the gc queue.
 */
export class TreeTransfer {
  readonly #id = randomBytes(8).toString('hex');
  readonly #borrowing: Borrowing;
  readonly #target: CopyScope;
  /** The transfers whose trees are whole here, and may be referred to. */
  readonly #living = new Set<string | undefined>([this.#id]);
  readonly #wanted = new Usage();
  /** For pieces of the lender, those that stand for them here. Each stays as long as its page is cached. */
  readonly #translations = new WeakMap<Piece, Piece[]>();
  readonly #needed: NeededContainers;
  readonly #slice = new TimeSlice();

  constructor(borrowing: Borrowing, scope: Scope) {
    const { parts, transfers } = borrowing;
    this.#borrowing = borrowing;
    this.#target = new CopyScope(borrowing, scope);
    this.#needed = new NeededContainers(parts);
    for (const { record } of parts.catalog.own()) {
      // An earlier tree may lead to the damage.
      const isSound = parts.damage.isEmpty || transfers.has(record.transfer ?? '');
      if (record.scope === scope && isSound) this.#living.add(record.transfer);
    }
  }

  /** Afterwards all that the result refers to is in the store. */
  async run(top: Listing, onProgress: ShowProgress): Promise<Transferred> {
    const { parts, transfers } = this.#borrowing;
    const chunks = new ChunkTransfer(this.#borrowing, this.#target);
    await this.#survey(top);
    const totalBytes = Math.round(sumOf([...this.#wanted.containers.values()], ({ bytes }) => bytes));
    let doneBytes = 0;
    await chunks.fetch(this.#wanted, (bytes) => onProgress(Math.round((doneBytes += bytes)), totalBytes));
    await this.#pause();
    // The last chunks travel while the pages are made.
    parts.packer.sealFilling(({ dataset, kind }) => dataset === COPIED_DATASET && kind === 'data');
    const listing = await this.#listingFor(top);
    await this.#needed.check();
    await parts.packer.storeRequired();
    parts.packer.endBackup();
    transfers.add(this.#id);
    return { listing, transfer: this.#id, newBytes: chunks.newBytes };
  }

  async #survey({ top }: Listing): Promise<void> {
    const { trees } = this.#borrowing.readers;
    if (top === undefined || this.#known(top)) return;
    for await (const entries of trees.directories.pagesOf(top)) {
      await this.#want(inlinePiecesOf(entries));
      for (const { body } of entries) {
        if (body.type === 'directory') await this.#survey(body);
        if (body.type !== 'file' || !('top' in body.recipe) || this.#known(body.recipe.top)) continue;
        for await (const pieces of trees.pagesOfRecipe(body.recipe)) await this.#want(pieces);
      }
    }
  }

  async #want(pieces: readonly Piece[]): Promise<void> {
    await this.#translate(pieces);
    for (const piece of pieces) if (!this.#translationOf(piece)) this.#wanted.addRun(defined(piece.run));
  }

  async #listingFor(listing: Listing): Promise<Listing> {
    const { top } = listing;
    if (top === undefined) return listing;
    const encoded = await this.#remembered(top, async (into) => {
      const pages = new PageWriter(ENTRY_CODEC, this.#storePage);
      let descendants = 0;
      for await (const entries of this.#borrowing.readers.trees.directories.pagesOf(top)) {
        await this.#translate(inlinePiecesOf(entries));
        for (const entry of entries) pages.add({ ...entry, body: await this.#bodyFor(entry.body) });
        descendants += sumOf(entries, (entry) => ENTRY_CODEC.span(entry));
      }
      if (descendants !== listing.descendants) throw new DamageError('a folder lacks some of its entries');
      writeListing(into, { ...listing, top: pages.finish() });
    });
    return readListing(encoded);
  }

  async #bodyFor(body: EntryBody): Promise<EntryBody> {
    if (body.type === 'directory') return this.#listingFor(body);
    if (body.type !== 'file') return body;
    const { recipe } = body;
    if ('pieces' in recipe) return { ...body, recipe: await this.#recipeFor(body) };
    const encoded = await this.#remembered(recipe.top, async (into) => writeRecipe(into, await this.#recipeFor(body)));
    return { ...body, recipe: readRecipe(encoded) };
  }

  async #recipeFor({ recipe, size }: FileBody): Promise<Recipe> {
    const builder = new RecipeBuilder(this.#storePage);
    let length = 0;
    for await (const pieces of this.#borrowing.readers.trees.pagesOfRecipe(recipe)) {
      // Those of a short recipe have been translated with their folder's page.
      if ('top' in recipe) await this.#translate(pieces);
      for (const piece of pieces) {
        const own = this.#translationOf(piece);
        if (own === undefined) throw new DamageError('a file refers to chunks that its container does not hold');
        for (const part of own) {
          builder.add(part);
          if (part.run) for (const { container } of storedRuns(part.run)) this.#needed.add(container);
        }
        length += totalLength(own);
      }
    }
    if (length !== size) throw new DamageError('a file is not as long as its entry says');
    return builder.finish();
  }

  #known(top: Run): Buffer | undefined {
    const tree = this.#borrowing.book.treeAt(top);
    return tree && this.#living.has(tree.transfer) ? tree.encoded : undefined;
  }

  /** It is noted again each time, since the newest snapshot outlives the others. */
  async #remembered(top: Run, build: (into: ByteWriter) => Promise<void>): Promise<ByteReader> {
    let encoded = this.#known(top);
    if (encoded === undefined) {
      const writer = new ByteWriter();
      await build(writer);
      encoded = writer.finish();
    }
    this.#borrowing.book.noteTree(top, { transfer: this.#id, encoded });
    return new ByteReader(encoded);
  }

  async #translate(pieces: readonly Piece[]): Promise<void> {
    await this.#pause();
    const unknown = pieces.filter((piece) => piece.run && !this.#translations.has(piece));
    const chunks: CopiedChunk[] = [];
    const overlaps = unknown.map((piece) => {
      const own = overlapsOf(piece, this.#target.chunksOf(defined(piece.run)));
      for (const { chunk } of own ?? []) chunks.push(chunk);
      return own;
    });
    const runs = await this.#target.findMany(chunks);
    let next = 0;
    for (const [position, piece] of unknown.entries()) {
      const own = overlaps[position]?.map(({ skip, length }) => ({ run: runs[next++], skip, length }));
      if (!own?.every(({ run }) => run !== undefined)) continue;
      const joined: Piece[] = [];
      for (const part of own) appendPiece(joined, part);
      this.#translations.set(piece, joined);
    }
  }

  /** Undefined if one of its chunks was not here when it was last translated. */
  #translationOf(piece: Piece): readonly Piece[] | undefined {
    return piece.run ? this.#translations.get(piece) : [piece];
  }

  readonly #storePage = (page: Buffer): Run => {
    const run = this.#target.writer.storePage(COPIED_DATASET, page);
    this.#needed.add(run.container);
    return run;
  };

  async #pause(): Promise<void> {
    const { parts, signal } = this.#borrowing;
    await this.#slice.yieldIfSpent();
    signal?.throwIfAborted();
    await makeRoom(parts);
    await parts.packer.waitForRoom();
  }
}
