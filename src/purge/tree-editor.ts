import { hash } from 'node:crypto';
import { makeRoom } from '../backup/fill.js';
import { runKey, type Run } from '../container/run.js';
import type { Scope } from '../container/scope.js';
import { PageWriter } from '../snapshot/page-writer.js';
import type { Piece } from '../snapshot/piece.js';
import { RecipeBuilder, type Recipe } from '../snapshot/recipe.js';
import { countInto, ENTRY_CODEC, type FileBody, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import { entriesBelow } from '../snapshot/tree-walk.js';
import { TimeSlice, type Eventually } from '../util/async.js';
import { totalLength } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import { lruOf } from '../util/lru.js';
import type { RawName } from '../util/raw-name.js';
import type { Cleaner, Destination } from './cleaner.js';
import type { PurgeParts } from './parts.js';
import type { Taint } from './traces.js';

/** In the place of a live folder's number. */
const PURGED_DATASET = -2;
const REMEMBERED = 200_000;

/** Null removes the entry. One that stays as it is must be returned itself. */
type Edit = (entry: TreeEntry) => Eventually<TreeEntry | null>;

function withBody(entry: TreeEntry, body: TreeEntry['body']): TreeEntry {
  return body === entry.body ? entry : { ...entry, body };
}

/** Makes changed trees of the snapshots of one scope. They share all pages that do not change. */
export class TreeEditor {
  readonly #parts: PurgeParts;
  readonly #destination: Destination;
  readonly #signal: AbortSignal | undefined;
  /** By the name of an edit and a top page: what that has become, or false if it is the same. */
  readonly #listings = lruOf<string, Listing | false>(REMEMBERED);
  readonly #recipes = lruOf<string, Recipe | false>(REMEMBERED);
  readonly #slice = new TimeSlice();
  #lastLost: { key: string; links: ReadonlyMap<number, number> } | undefined;

  constructor(parts: PurgeParts, scope: Scope, signal: AbortSignal | undefined) {
    this.#parts = parts;
    this.#destination = { writer: parts.chunkWriter.with({ scopeOf: () => scope }), dataset: PURGED_DATASET };
    this.#signal = signal;
  }

  /** `removed` is the entry that the names lead to. A hard link that has a name there counts one less. */
  async without(root: Listing, names: readonly RawName[], removed: TreeEntry): Promise<Listing> {
    const lost = await this.#linksLostWith(removed);
    const listing = await this.#without(root, names);
    if (lost.size === 0) return listing;
    return this.#editFiles(listing, hash('sha256', JSON.stringify([...lost])), (entry) => {
      const { hardLink } = entry;
      const count = hardLink && hardLink.count - (lost.get(hardLink.id) ?? 0);
      if (!hardLink || count === hardLink.count) return entry;
      return { ...entry, hardLink: count && count > 1 ? { id: hardLink.id, count } : undefined };
    });
  }

  /** The same files, which need no tainted chunk any more. */
  cleaned(root: Listing, taint: Taint, cleaner: Cleaner): Promise<Listing> {
    return this.#editFiles(root, 'clean', async (entry) =>
      entry.body.type === 'file' ? withBody(entry, await this.#cleanFile(entry.body, taint, cleaner)) : entry,
    );
  }

  /** By the ids of the files that have a name elsewhere too, how many of their names go. */
  async #linksLostWith(removed: TreeEntry): Promise<ReadonlyMap<number, number>> {
    const top = removed.body.type === 'directory' ? removed.body.top : undefined;
    if (top === undefined) return new Map(removed.hardLink && [[removed.hardLink.id, 1]]);
    // The next snapshot mostly has the same folder.
    if (this.#lastLost?.key === runKey(top)) return this.#lastLost.links;
    const links = new Map<number, number>();
    for await (const { entry } of entriesBelow(this.#parts.trees, removed, true)) {
      await this.#pause();
      const { id, count = 0 } = entry.hardLink ?? {};
      if (id === undefined) continue;
      links.set(id, 1 + (links.get(id) ?? 0));
      if (links.get(id) === count) links.delete(id);
    }
    this.#lastLost = { key: runKey(top), links };
    return links;
  }

  #without(listing: Listing, [name, ...below]: readonly RawName[]): Promise<Listing> {
    return this.#edit(listing, `without ${below.length}`, (entry) => {
      if (entry.name !== name) return entry;
      if (below.length === 0) return null;
      return entry.body.type === 'directory'
        ? this.#without(entry.body, below).then((own) => withBody(entry, own))
        : entry;
    });
  }

  #editFiles(listing: Listing, name: string, edit: Edit): Promise<Listing> {
    return this.#edit(listing, name, (entry) =>
      entry.body.type === 'directory'
        ? this.#editFiles(entry.body, name, edit).then((own) => withBody(entry, own))
        : edit(entry),
    );
  }

  async #edit(listing: Listing, name: string, edit: Edit): Promise<Listing> {
    const key = `${name} ${listing.top && runKey(listing.top)}`;
    const known = this.#listings.get(key);
    if (known !== undefined) return known || listing;
    const changes = new Map<RawName, TreeEntry | null>();
    for await (const entries of this.#parts.trees.directories.pagesOf(listing.top)) {
      await this.#pause();
      for (const entry of entries) {
        const editing = edit(entry);
        const edited = editing instanceof Promise ? await editing : editing;
        if (edited !== entry) changes.set(entry.name, edited);
      }
    }
    const changed = changes.size > 0 && (await this.#storeWith(listing, changes));
    this.#listings.set(key, changed);
    return changed || listing;
  }

  async #storeWith({ top }: Listing, changes: ReadonlyMap<RawName, TreeEntry | null>): Promise<Listing> {
    const pages = new PageWriter(ENTRY_CODEC, this.#storePage);
    const totals = { descendants: 0, files: 0, subdirectories: 0, logicalBytes: 0 };
    for await (const entries of this.#parts.trees.directories.pagesOf(top)) {
      await this.#pauseToStore();
      for (const old of entries) {
        const entry = changes.has(old.name) ? changes.get(old.name) : old;
        if (!entry) continue;
        pages.add(entry);
        countInto(totals, entry.body);
      }
    }
    await this.#pauseToStore();
    return { type: 'directory', top: pages.finish(), ...totals };
  }

  async #cleanFile(file: FileBody, taint: Taint, cleaner: Cleaner): Promise<FileBody> {
    const key = 'top' in file.recipe ? runKey(file.recipe.top) : undefined;
    const known = key === undefined ? undefined : this.#recipes.get(key);
    const recipe = known ?? (await this.#cleanRecipe(file, taint, cleaner));
    if (key !== undefined) this.#recipes.set(key, recipe);
    return recipe ? { ...file, recipe } : file;
  }

  async #cleanRecipe({ recipe, size }: FileBody, taint: Taint, cleaner: Cleaner): Promise<Recipe | false> {
    const { trees } = this.#parts;
    const isTainted = (piece: Piece): piece is Piece & { run: Run } =>
      piece.run !== undefined && taint.touches({ ...piece, run: piece.run });
    let isClean = true;
    for await (const pieces of trees.pagesOfRecipe(recipe)) isClean &&= !pieces.some(isTainted);
    if (isClean) return false;

    const builder = new RecipeBuilder(this.#storePage);
    let length = 0;
    for await (const pieces of trees.pagesOfRecipe(recipe)) {
      await this.#pauseToStore();
      for (const piece of pieces) {
        const parts = isTainted(piece) ? await cleaner.clean(piece, this.#destination) : [piece];
        for (const part of parts) builder.add(part);
        length += totalLength(parts);
      }
    }
    if (length !== size) throw new DamageError('a file is not as long as its entry says');
    return builder.finish();
  }

  readonly #storePage = (page: Buffer): Run => this.#destination.writer.storePage(PURGED_DATASET, page);

  async #pause(): Promise<void> {
    await this.#slice.yieldIfSpent();
    this.#signal?.throwIfAborted();
  }

  async #pauseToStore(): Promise<void> {
    await this.#pause();
    await makeRoom(this.#parts);
    await this.#parts.packer.waitForRoom();
  }
}
