import type { Run } from '../container/run.js';
import { MAX_BATCH_BYTES } from '../dedup/ingester.js';
import type { FileContent } from '../live/file-content.js';
import type { FrozenTree } from '../live/frozen-tree.js';
import type { Inode } from '../live/inode.js';
import { isSymlink } from '../snapshot/metadata.js';
import { PageWriter } from '../snapshot/page-writer.js';
import { storedParts, type Piece } from '../snapshot/piece.js';
import { RecipeBuilder } from '../snapshot/recipe.js';
import { countInto, ENTRY_CODEC, type EntryBody, type FileBody, type Listing } from '../snapshot/tree-entry.js';
import { TimeSlice, type Eventually } from '../util/async.js';
import { totalLength } from '../util/bytes.js';
import { DamageError, defined } from '../util/errors.js';
import { joinNames, nameToText, NO_NAME, type RawName } from '../util/raw-name.js';
import { KnownDamage } from './known-damage.js';
import { NeededContainers } from './needed-containers.js';
import type { BackupParts } from './parts.js';

/** A file with no more extents than this, and no loose ones, is done without a pause. */
const SHORT_FILE_EXTENTS = 256;

export type TreeParts = Pick<
  BackupParts,
  | 'chunkWriter'
  | 'chunks'
  | 'damage'
  | 'dedupMode'
  | 'ingester'
  | 'isDistant'
  | 'layoutTable'
  | 'packer'
  | 'store'
  | 'tree'
>;

export interface TreeOptions {
  /** The first of the containers that count as new. */
  readonly firstNew: number | undefined;
  /** Pages in older ones are stored anew, also those of directories that have not changed. */
  readonly gathersPages: boolean;
}

/** Stores the trees and recipes of one frozen dataset. It skips the directories that have not changed. */
export class TreeBuilder {
  /** The bytes of chunks that the build itself had to add. */
  newBytes = 0;
  /** What the changed directories use of the containers from `firstNew` on. */
  usedNewBytes = 0;
  /** Of the changed directories and their recipes. */
  pageBytes = 0;
  readonly damage: KnownDamage;
  readonly #firstNew: number;
  readonly #gathersPages: boolean;
  readonly #parts: TreeParts;
  readonly #frozen: FrozenTree;
  readonly #dataset: number;
  readonly #slice = new TimeSlice();
  readonly #needed: NeededContainers;

  constructor(parts: TreeParts, frozen: FrozenTree, dataset: number, { firstNew = 0, gathersPages }: TreeOptions) {
    this.#gathersPages = gathersPages;
    this.damage = new KnownDamage(parts);
    this.#needed = new NeededContainers(parts);
    this.#firstNew = firstNew;
    this.#parts = parts;
    this.#frozen = frozen;
    this.#dataset = dataset;
  }

  async listingOf(directory: Inode, path = NO_NAME): Promise<Listing> {
    if (directory.committedListing) {
      // A listing from an earlier commit may lie in a damaged frame.
      if (this.#parts.damage.isEmpty && !this.#gathersPages) return directory.committedListing;
      // If this commit fails, a collection must not take that listing for all that lies below.
      this.#parts.tree.forgetCommitted(directory.ino);
    }

    const pages = new PageWriter(ENTRY_CODEC, this.#storePage);
    const totals = { descendants: 0, files: 0, subdirectories: 0, logicalBytes: 0 };
    for (const batch of this.#frozen.entriesOf(directory)) {
      await this.#pause();
      for (const { name, inode } of batch) {
        const making = this.#bodyOf(inode, joinNames(path, name));
        const body = making instanceof Promise ? await making.catch((error) => rethrowBelow(name, error)) : making;
        const hardLink = inode.parents.length > 1 ? { id: inode.ino, count: inode.parents.length } : undefined;
        pages.add({ name, metadata: inode, hardLink, body });
        countInto(totals, body);
      }
    }
    const listing: Listing = { type: 'directory', top: pages.finish(), ...totals };
    await this.#needed.check();
    if (directory.ino !== this.#dataset) this.#parts.tree.noteCommitted(directory.ino, this.#frozen.epoch, listing);
    return listing;
  }

  readonly #storePage = (page: Buffer): Run => {
    const run = this.#parts.chunkWriter.storePage(this.#dataset, page, this.#gathersPages ? this.#firstNew : 0);
    this.pageBytes += page.length;
    this.#needed.add(run.container);
    return run;
  };

  #bodyOf(inode: Inode, path: RawName): Eventually<EntryBody> {
    const { content } = inode;
    if (inode.directory) return this.listingOf(inode, path);
    if (isSymlink(inode.mode)) return { type: 'symlink', target: inode.target };
    if (content === undefined) return { type: 'special', rdev: inode.rdev };
    const { looseBytes, weight, allocatedBytes } = content.extents;
    if (looseBytes > 0 || weight > SHORT_FILE_EXTENTS || allocatedBytes > MAX_BATCH_BYTES)
      return this.#longFile(content, path);
    const pieces = [...content.parts(0, content.size)] as Piece[];
    if (!pieces.every(this.#parts.dedupMode.isFinal)) return this.#longFile(content, path);
    const recipe = new RecipeBuilder(this.#storePage);
    for (const piece of pieces) this.#addPiece(recipe, piece, path);
    return fileBody(content, recipe);
  }

  async #longFile(content: FileContent, path: RawName): Promise<FileBody> {
    const recipe = new RecipeBuilder(this.#storePage);
    let loose: Buffer = Buffer.alloc(0);
    let count = 0;
    for (const given of content.parts(0, content.size)) {
      // What was taken in just before the instant may not be final, and is then as good as loose.
      const isReference = !Buffer.isBuffer(given) && this.#parts.dedupMode.isFinal(given);
      const part = isReference ? given : Buffer.concat(await this.#parts.chunks.copyParts([given]));
      if (Buffer.isBuffer(part)) {
        if (loose.length + part.length > MAX_BATCH_BYTES) loose = await this.#ingest(recipe, loose, false);
        loose = Buffer.concat([loose, part]);
      } else {
        if (loose.length > 0) loose = await this.#ingest(recipe, loose, true);
        this.#addPiece(recipe, part, path);
      }
      if (++count % SHORT_FILE_EXTENTS === 0) await this.#pause();
    }
    if (loose.length > 0) await this.#ingest(recipe, loose, true);
    return fileBody(content, recipe);
  }

  /** Chunks bytes that were written just before the instant. Returns the tail that is not yet decided. */
  async #ingest(recipe: RecipeBuilder, bytes: Buffer, isFinal: boolean): Promise<Buffer> {
    const [ingested] = await this.#parts.ingester.ingest([{ dataset: this.#dataset, parts: [bytes], isFinal }]);
    const { pieces, newBytes } = defined(ingested);
    this.newBytes += newBytes;
    for (const piece of pieces) this.#addPiece(recipe, piece);
    return bytes.subarray(totalLength(pieces));
  }

  /** A piece that has only just been stored needs no `path`: nothing deduplicates against damage. */
  #addPiece(recipe: RecipeBuilder, piece: Piece, path?: RawName): void {
    if (path && piece.run && !this.#parts.damage.isEmpty) this.damage.note(path, piece.run);
    for (const { run, length } of piece.run ? storedParts({ ...piece, run: piece.run }) : []) {
      this.#needed.add(run.container);
      if (run.container >= this.#firstNew) this.usedNewBytes += length;
    }
    recipe.add(piece);
  }

  async #pause(): Promise<void> {
    await this.#parts.packer.waitForRoom();
    await this.#slice.yieldIfSpent();
  }
}

/** Puts the path together, from the inside out. */
function rethrowBelow(name: RawName, error: unknown): never {
  throw error instanceof DamageError ? new DamageError(`in "${nameToText(name)}": ${error.message}`) : error;
}

function fileBody(content: FileContent, recipe: RecipeBuilder): FileBody {
  return { type: 'file', size: content.size, recipe: recipe.finish(), allocatedBytes: recipe.allocatedBytes };
}
