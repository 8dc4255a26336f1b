import { randomBytes } from 'node:crypto';
import { makeRoom } from '../backup/fill.js';
import { NeededContainers } from '../backup/needed-containers.js';
import { runKey, storedRuns, type Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { Usage } from '../container/usage.js';
import { PageWriter } from '../snapshot/page-writer.js';
import type { Piece } from '../snapshot/piece.js';
import { MAX_INLINE_PIECES, readRecipe, RecipeBuilder, writeRecipe } from '../snapshot/recipe.js';
import {
  readListing,
  writeListing,
  type EntryBody,
  type FileBody,
  type Listing,
  type TreeEntry,
} from '../snapshot/tree-entry.js';
import { TimeSlice, type Eventually } from '../util/async.js';
import { ByteReader, ByteWriter, sumOf } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { ShowProgress } from '../util/progress.js';
import type { Borrowing } from './borrowing.js';
import { ChunkTransfer } from './chunk-transfer.js';
import { COPIED_DATASET, CopyScope } from './copy-scope.js';
import { DRAFT_CODEC, Drafts, isOpen } from './drafts.js';
import { inlinePiecesOf, translate, translateInline, type Translation } from './translation.js';

const MAX_FOUND_TREES = 16_384;

export interface Transferred {
  readonly listing: Listing;
  /** The record must have it. */
  readonly transfer: string;
  readonly newBytes: number;
}

function withBody({ name, metadata, hardLink }: TreeEntry, body: EntryBody): TreeEntry {
  return { name, metadata, hardLink, body };
}

function assertLength(length: number, size: number): void {
  if (length !== size) throw new DamageError('a file is not as long as its entry says');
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
  readonly #drafts: Drafts;
  /** What `#known` has found. The second walk asks for the same. */
  readonly #found = lruOf<string, Buffer>(MAX_FOUND_TREES);
  readonly #needed: NeededContainers;
  readonly #slice = new TimeSlice();

  constructor(borrowing: Borrowing, scope: Scope) {
    const { parts, transfers } = borrowing;
    this.#borrowing = borrowing;
    this.#target = new CopyScope(borrowing, scope);
    this.#drafts = new Drafts(
      (run) => borrowing.readers.chunks.readRun(run),
      (entries) => this.#settle(entries),
    );
    this.#needed = new NeededContainers(parts);
    for (const { record } of parts.catalog.histories.own()) {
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
    for await (const drafts of this.#drafts.pagesOf(top)) {
      for (const { body } of drafts.filter(isOpen)) {
        if (body.type === 'directory') await this.#survey(body);
        if (body.type !== 'file' || !('top' in body.recipe) || this.#known(body.recipe.top)) continue;
        for await (const pieces of trees.pagesOfRecipe(body.recipe)) {
          await this.#pause();
          this.#want(pieces, await translate(this.#target, pieces));
        }
      }
    }
  }

  /** It also notes what the short files lack. It stores no page, so it need not wait for the store. */
  async #settle(entries: readonly TreeEntry[]): Promise<(TreeEntry | undefined)[]> {
    await this.#pause();
    const translations = await translateInline(this.#target, entries);
    return entries.map((entry, position) => {
      const [pieces, own] = [inlinePiecesOf(entry), defined(translations[position])];
      if (pieces === undefined) return undefined;
      this.#want(pieces, own);
      const staysShort = sumOf(own, (parts) => parts?.length ?? Infinity) <= MAX_INLINE_PIECES;
      return staysShort ? withBody(entry, this.#shortFile(entry.body as FileBody, own)) : undefined;
    });
  }

  #want(pieces: readonly Piece[], translations: readonly Translation[]): void {
    for (const [position, { run }] of pieces.entries()) if (!translations[position]) this.#wanted.addRun(defined(run));
  }

  async #listingFor(listing: Listing): Promise<Listing> {
    const { top } = listing;
    if (top === undefined) return listing;
    const encoded = await this.#remembered(top, async (into) => {
      const pages = new PageWriter(DRAFT_CODEC, this.#storePage);
      let descendants = 0;
      for await (const drafts of this.#drafts.pagesOf(top)) {
        await this.#pauseToStore();
        const translations = (await translateInline(this.#target, drafts.filter(isOpen))).values();
        for (const draft of drafts) {
          const finishing = isOpen(draft) ? this.#entryFor(draft, defined(translations.next().value)) : draft;
          pages.add(finishing instanceof Promise ? await finishing : finishing);
        }
        descendants += sumOf(drafts, (draft) => DRAFT_CODEC.span(draft));
      }
      if (descendants !== listing.descendants) throw new DamageError('a folder lacks some of its entries');
      writeListing(into, { ...listing, top: pages.finish() });
    });
    return readListing(encoded);
  }

  #entryFor(entry: TreeEntry, inline: readonly Translation[]): Eventually<TreeEntry> {
    const { body } = entry;
    if (body.type === 'directory') return this.#listingFor(body).then((own) => withBody(entry, own));
    if (body.type !== 'file') return entry;
    if ('pieces' in body.recipe) return withBody(entry, this.#shortFile(body, inline));
    return this.#longFile(body, body.recipe.top).then((own) => withBody(entry, own));
  }

  #shortFile({ size, allocatedBytes }: FileBody, translations: readonly Translation[]): FileBody {
    const builder = new RecipeBuilder(this.#storePage);
    assertLength(this.#addTo(builder, translations), size);
    return { type: 'file', size, allocatedBytes, recipe: builder.finish() };
  }

  async #longFile(body: FileBody, top: Run): Promise<FileBody> {
    const encoded = await this.#remembered(top, async (into) => {
      const builder = new RecipeBuilder(this.#storePage);
      let length = 0;
      for await (const pieces of this.#borrowing.readers.trees.pagesOfRecipe(body.recipe)) {
        await this.#pauseToStore();
        length += this.#addTo(builder, await translate(this.#target, pieces));
      }
      assertLength(length, body.size);
      writeRecipe(into, builder.finish());
    });
    return { ...body, recipe: readRecipe(encoded) };
  }

  /** Returns their length. */
  #addTo(builder: RecipeBuilder, translations: readonly Translation[]): number {
    let length = 0;
    for (const own of translations) {
      if (own === undefined) throw new DamageError('a file refers to chunks that its container does not hold');
      for (const part of own) {
        builder.add(part);
        if (part.run) for (const { container } of storedRuns(part.run)) this.#needed.add(container);
        length += part.length;
      }
    }
    return length;
  }

  #known(top: Run): Buffer | undefined {
    const found = this.#found.get(runKey(top));
    const tree = found ? undefined : this.#borrowing.book.treeAt(top);
    if (tree === undefined || !this.#living.has(tree.transfer)) return found;
    this.#found.set(runKey(top), tree.encoded);
    return tree.encoded;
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
  }

  async #pauseToStore(): Promise<void> {
    await this.#pause();
    await this.#borrowing.parts.packer.waitForRoom();
  }
}
