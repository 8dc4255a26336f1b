import { closeSync, ftruncateSync, symlinkSync, type BigIntStats } from 'node:fs';
import { makeNode } from '../native/addon.js';
import type { ReadSource } from '../read/cache-policy.js';
import type { ChunkReader } from '../read/chunk-reader.js';
import { snapshotReading } from '../read/snapshot-reading.js';
import { ENTRY_CODEC, type FileBody, type Listing, type TreeEntry } from '../snapshot/tree-entry.js';
import type { TreeReader } from '../snapshot/tree-reader.js';
import { MIB, totalLength } from '../util/bytes.js';
import { DamageError, toError } from '../util/errors.js';
import { joinNames, nameBytes, nameToText, type RawName } from '../util/raw-name.js';
import { ContentWriter, portionsOf, type OnFailure } from './content-writer.js';
import { HardLinks } from './hard-links.js';
import { applyMetadata, describeFailure, pathIn } from './metadata.js';
import {
  abandon,
  closeFile,
  enterDirectory,
  enterOthersDirectory,
  place,
  placeFile,
  settle,
  type Place,
  type Placed,
} from './placement.js';
import type { JobResult } from './worker.js';
import { WriteBehind } from './write-behind.js';
import { JOB_BYTES, WriteQueue } from './write-queue.js';

const MAX_LISTED = 1000;
/** A smaller file would be finished before much of it had reached the disk. */
const MIN_WRITE_BEHIND_BYTES = 128 * MIB;

export interface RestoreReport {
  entries: number;
  logicalBytes: number;
  /** `PATH: what went wrong`, up to 1,000 lines. A file that could not be restored whole is left out. */
  problems: string[];
  problemCount: number;
  /** Some of the problems are damage in the repository. */
  isDamaged: boolean;
}

/** An entry and where it goes. */
interface Task {
  readonly entry: TreeEntry;
  readonly where: Place;
  readonly number: number;
  readonly path: RawName;
}

export interface RestorerOptions {
  /** Its folder is never entered. */
  readonly repository: BigIntStats;
  /** The top folder is there already with other files in it, and keeps its own mode, owner and ACLs. */
  readonly sharesTop: boolean;
  /** Ends the restore early. What is finished stays, and the rest is removed. */
  readonly signal: AbortSignal | undefined;
}

/** Writes a tree out. It reads in order on this thread, and carries on past what fails. */
export class Restorer {
  readonly report: RestoreReport = { entries: 0, logicalBytes: 0, problems: [], problemCount: 0, isDamaged: false };
  readonly #chunks: ChunkReader;
  readonly #trees: TreeReader;
  readonly #root: TreeEntry;
  readonly #options: RestorerOptions;
  readonly #source: ReadSource;
  readonly #queue = new WriteQueue();
  readonly #contents: ContentWriter;
  readonly #seenLinks = new Set<number>();
  #links: HardLinks | undefined;

  constructor(chunks: ChunkReader, trees: TreeReader, root: TreeEntry, options: RestorerOptions) {
    this.#options = options;
    this.#chunks = chunks;
    this.#contents = new ContentWriter(chunks, this.#queue);
    this.#trees = trees;
    this.#root = root;
    this.#source = snapshotReading(0, trees, root, true);
  }

  async run(where: Place): Promise<RestoreReport> {
    const { body } = this.#root;
    try {
      if (body.type === 'directory') this.#queue.expect(body.logicalBytes);
      await this.#restore({ entry: this.#root, where, number: 0, path: where.name });
    } finally {
      await this.#queue.close();
    }
    return this.report;
  }

  async #restore(task: Task): Promise<void> {
    const { body, hardLink } = task.entry;
    await this.#queue.makeRoom();
    this.report.entries++;
    try {
      if (hardLink && this.#seenLinks.has(hardLink.id)) return this.#addName(task, hardLink.id);
      if (hardLink) this.#seenLinks.add(hardLink.id);
      if (body.type === 'directory') await this.#restoreDirectory(task, body);
      else if (body.type !== 'file') this.#restoreNode(task);
      else if (body.size > JOB_BYTES || hardLink) await this.#restoreLargeFile(task, body);
      else await this.#restoreSmallFile(task, body);
    } catch (error) {
      this.#noteFailure(task, error);
    }
  }

  async #restoreDirectory(task: Task, { top }: Listing): Promise<void> {
    const { repository, sharesTop, signal } = this.#options;
    const isOthers = sharesTop && task.number === 0;
    const directory = isOthers
      ? enterOthersDirectory(task.where)
      : enterDirectory(task.where, task.number === 0, repository);
    if (task.number === 0) this.#links = new HardLinks(directory);
    let number = task.number + 1;
    try {
      for await (const entries of this.#trees.directories.pagesOf(top, (damage) => this.#noteFailure(task, damage))) {
        for (const entry of entries) {
          if (signal?.aborted) return;
          await this.#restore({
            entry,
            where: { directory, name: entry.name, mayReplace: task.where.mayReplace, isInOthersFolder: isOthers },
            number,
            path: joinNames(task.path, entry.name),
          });
          number += ENTRY_CODEC.span(entry);
        }
      }
    } finally {
      this.#afterwards(task, () => {
        if (task.number === 0) this.#links?.close();
        if (!isOthers) this.#noteResult(task, { problems: applyMetadata(directory, task.entry.metadata) });
        closeSync(directory);
      });
    }
  }

  #restoreNode(task: Task): void {
    const { body, metadata } = task.entry;
    const node = place(task.where, (path) => {
      if (body.type === 'symlink') symlinkSync(nameBytes(body.target), path);
      if (body.type === 'special') makeNode(path, metadata.mode & ~0o7177, body.rdev);
    });
    this.#noteResult(task, {
      problems: applyMetadata(pathIn(node.directory, node.madeAs), metadata, node.isInOthersFolder),
    });
    this.#settle(task, node);
  }

  async #restoreSmallFile(task: Task, file: FileBody): Promise<void> {
    const job = { place: task.where, size: file.size, metadata: task.entry.metadata, writes: [] };
    const pieces = await this.#trees.piecesBetween(file, 0, file.size);
    this.#noteRead(task, 0, file.size);
    await this.#contents.writeJob(job, 0, pieces, (result) => this.#noteResult(task, result));
    this.report.logicalBytes += file.size;
  }

  async #restoreLargeFile(task: Task, { recipe, size }: FileBody): Promise<void> {
    const file = placeFile(task.where);
    const writeBehind = size >= MIN_WRITE_BEHIND_BYTES ? new WriteBehind(file.made) : undefined;
    let failure: unknown;
    const onFailure: OnFailure = (error) => (failure ??= error);
    try {
      let offset = 0;
      for await (const page of this.#trees.pagesOfRecipe(recipe)) {
        for (const pieces of portionsOf(page)) {
          this.#options.signal?.throwIfAborted();
          const length = totalLength(pieces);
          if (failure === undefined) {
            this.#noteRead(task, offset, length);
            await this.#contents.writePortion(file.made, offset, pieces, onFailure);
            this.report.logicalBytes += length;
            const end = offset + length;
            if (writeBehind) this.#queue.afterwards(() => writeBehind.noteWritten(end));
          }
          offset += length;
        }
      }
      if (offset !== size) throw new DamageError('the recipe does not match the size of the file');
    } catch (error) {
      failure ??= error;
    }
    await writeBehind?.stop();
    this.#afterwards(task, () => {
      try {
        try {
          if (failure !== undefined) throw toError(failure);
          ftruncateSync(file.made, size);
          this.#noteResult(task, { problems: applyMetadata(file.made, task.entry.metadata, file.isInOthersFolder) });
        } finally {
          closeFile(file);
        }
      } catch (error) {
        abandon(file);
        return this.#noteFailure(task, failure ?? error);
      }
      this.#settle(task, file);
    });
  }

  #noteRead({ number }: Task, offset: number, length: number): void {
    this.#chunks.noteRead(this.#source, { entry: number, offset, length, reachesEnd: true });
  }

  #settle({ entry: { hardLink }, where }: Task, placed: Placed): void {
    settle(placed);
    if (hardLink) this.#links?.keep(hardLink.id, where);
  }

  #addName(task: Task, id: number): void {
    if (task.entry.body.type === 'file') this.report.logicalBytes += task.entry.body.size;
    this.#afterwards(task, () => this.#links?.addName(id, task.where));
  }

  #afterwards(task: Task, action: () => void): void {
    this.#queue.afterwards(() => {
      try {
        action();
      } catch (error) {
        this.#noteFailure(task, error);
      }
    });
  }

  #noteFailure(task: Task, error: unknown): void {
    if (error === this.#options.signal?.reason) return;
    this.report.isDamaged ||= error instanceof DamageError;
    this.#noteResult(task, { failure: describeFailure(error) });
  }

  #noteResult({ path }: Task, { failure, problems = [] }: JobResult): void {
    for (const problem of failure === undefined ? problems : [failure]) {
      if (this.report.problemCount++ < MAX_LISTED) this.report.problems.push(`${nameToText(path)}: ${problem}`);
    }
  }
}
