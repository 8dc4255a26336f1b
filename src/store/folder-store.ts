import { randomUUID } from 'node:crypto';
import type { Stats } from 'node:fs';
import { dirname, join, normalize, posix } from 'node:path';
import { ignore, inBatches } from '../util/async.js';
import { errorCode, unlessMissing } from '../util/errors.js';
import { REAL_FILES, type FileSystem } from './file-system.js';
import type { ByteRange, ObjectStore, StoredObject } from './object-store.js';
import { TAKEN_AS_PRESENT, type AssertPresent } from './presence.js';

const UNFINISHED_FOLDER = 'tmp';
const STATS_TOGETHER = 64;

/**
 * One file per object. The repository's lock makes this process the only writer. A disk that is unplugged looks like
 * an empty folder, so `assertPresent` is asked around every write, and before anything is called missing or unreadable.
 */
export class FolderStore implements ObjectStore {
  readonly #root: string;
  readonly #durableFolders = new Set<string>(['.']);
  readonly #failedSyncs = new Set<string>();
  readonly #files: FileSystem;
  readonly #assertPresent: AssertPresent;

  constructor(root: string, files = REAL_FILES, assertPresent = TAKEN_AS_PRESENT) {
    this.#assertPresent = assertPresent;
    this.#root = normalize(root).replace(/(?<=.)\/$/, '');
    this.#files = files;
  }

  /** Makes the store's folder, in one that exists. */
  async makeRoot(): Promise<void> {
    await this.#makeFolder(this.#root);
  }

  async create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    const path = this.#pathOf(name);
    const isThere = (): Promise<boolean> => unlessMissing(this.#files.stat(path)).then(Boolean);
    // The disk may be away for just a moment, so it is asked twice, with the proof of its presence in between.
    const wasThere = await isThere();
    let isNew = false;
    const made = await this.#change(async () => {
      isNew = !wasThere && !(await isThere());
      if (isNew) return this.#put(name, parts);
      // An earlier attempt at a name that is taken may have stopped just before this step.
      await this.#sync(dirname(path));
      return [];
    });
    this.#noteMade(made);
    return isNew;
  }

  async replace(name: string, parts: readonly Buffer[]): Promise<void> {
    this.#noteMade(await this.#change(() => this.#put(name, parts)));
  }

  async remove(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    const paths = names.map((name) => this.#pathOf(name));
    await this.#change(async () => {
      for (const path of paths) await this.#unlessAbsent(() => this.#files.unlink(path));
      for (const folder of new Set(paths.map((path) => dirname(path))))
        await this.#unlessAbsent(() => this.#sync(folder));
    });
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    const path = this.#pathOf(name);
    return this.#unlessAbsent(() => this.#files.read(path, range), { isRead: true });
  }

  async has(name: string): Promise<boolean> {
    return (await this.#stat(name)) !== undefined;
  }

  async *list(folder: string): AsyncIterable<StoredObject> {
    for (const batch of inBatches(await this.names(folder), STATS_TOGETHER)) {
      const infos = await Promise.all(batch.map((name) => this.#stat(name)));
      for (const [position, name] of batch.entries()) {
        const info = infos[position];
        if (info) yield { name, size: info.size };
      }
    }
  }

  async names(folder: string): Promise<string[]> {
    const names: string[] = [];
    await this.#assertPresent();
    await this.#gatherNames(folder, names);
    await this.#assertPresent();
    return names;
  }

  /** `join` takes longer than some of the calls that it is for. */
  #pathOf(name: string): string {
    return name === '' ? this.#root : `${this.#root}/${name}`;
  }

  async #gatherNames(folder: string, into: string[]): Promise<void> {
    const path = this.#pathOf(folder);
    const entries = (await this.#unlessAbsent(() => this.#files.readdir(path, { withFileTypes: true }))) ?? [];
    for (const entry of entries.sort((first, second) => (first.name < second.name ? -1 : 1))) {
      const name = posix.join(folder, entry.name);
      // Hidden files are what file managers and sync tools leave behind.
      if (entry.name.startsWith('.') || name === UNFINISHED_FOLDER) continue;
      const info = entry.isSymbolicLink() ? await this.#stat(name) : entry;
      if (info?.isDirectory()) await this.#gatherNames(name, into);
      else if (info) into.push(name);
    }
  }

  /** Removes the files that a crash left half written. Call it before the first `create`. */
  async discardUnfinished(): Promise<void> {
    // The folder itself stays, because a full disk has no room for a new one.
    const folder = this.#pathOf(UNFINISHED_FOLDER);
    for (const name of (await unlessMissing(this.#files.readdir(folder))) ?? [])
      await this.#files.rm(join(folder, name), { recursive: true });
  }

  /** Afterwards what a listing shows is durable, also where a call has failed at its last step. */
  async repeatFailedSyncs(): Promise<void> {
    for (const folder of [...this.#failedSyncs]) await this.#unlessAbsent(() => this.#sync(folder));
  }

  async #change<T>(change: () => Promise<T>): Promise<T> {
    await this.#assertPresent();
    // Also after a failure, which it may explain better.
    return change().finally(this.#assertPresent);
  }

  /** Returns the folders that it has made on the way. */
  async #put(name: string, parts: readonly Buffer[]): Promise<string[]> {
    const folders = [...this.#foldersToMake(UNFINISHED_FOLDER), ...this.#foldersToMake(posix.dirname(name))];
    for (const folder of folders) await this.#makeFolder(this.#pathOf(folder));
    const path = this.#pathOf(name);
    const unfinished = this.#pathOf(`${UNFINISHED_FOLDER}/${randomUUID()}`);
    try {
      await this.#files.writeNew(unfinished, parts);
      await this.#files.rename(unfinished, path);
    } catch (error) {
      await this.#files.rm(unfinished, { force: true }).catch(ignore);
      throw error;
    }
    await this.#sync(dirname(path));
    return folders;
  }

  /** Only after `#change` is it known that they were made in this store, and not in one that had taken its place. */
  #noteMade(folders: readonly string[]): void {
    for (const folder of folders) this.#durableFolders.add(folder);
  }

  /** Undefined if there is no such path. The disk may have been away for just a moment, so it is asked twice. */
  async #unlessAbsent<T>(attempt: () => Promise<T>, { isRead = false } = {}): Promise<T | undefined> {
    try {
      return await attempt();
    } catch (error) {
      if (!['ENOENT', 'ENOTDIR'].includes(errorCode(error) ?? '') && !(isRead && errorCode(error) === 'EIO'))
        throw error;
    }
    await this.#assertPresent();
    return unlessMissing(attempt()).finally(this.#assertPresent);
  }

  #stat(name: string): Promise<Stats | undefined> {
    const path = this.#pathOf(name);
    return this.#unlessAbsent(() => this.#files.stat(path));
  }

  async #sync(folder: string): Promise<void> {
    this.#failedSyncs.delete(folder);
    try {
      await this.#files.syncFolder(folder);
    } catch (error) {
      this.#failedSyncs.add(folder);
      throw error;
    }
  }

  /** Outermost first. */
  #foldersToMake(folder: string): string[] {
    return this.#durableFolders.has(folder) ? [] : [...this.#foldersToMake(posix.dirname(folder)), folder];
  }

  async #makeFolder(path: string): Promise<void> {
    try {
      // Not recursive: if the store's disk has gone, its folder must not come back on another.
      await this.#files.mkdir(path, { mode: 0o700 });
    } catch (error) {
      if (errorCode(error) !== 'EEXIST') throw error;
    }
    await this.#files.syncFolder(dirname(path));
  }
}
