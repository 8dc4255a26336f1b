import { randomUUID } from 'node:crypto';
import { constants } from 'node:fs';
import { posix } from 'node:path';
import { forEachInParallel, ignore, onAbort, sharedInTurn } from '../../util/async.js';
import { DAY_MS } from '../../util/duration.js';
import { UserError } from '../../util/errors.js';
import { namesOf, type ByteRange, type ObjectStore, type StoredObject } from '../object-store.js';
import type { Patience } from '../patience.js';
import { callWithProof, presenceOf, TAKEN_AS_PRESENT, type Landmarks } from '../presence.js';
import { parseSftpUrl, type SftpAddress } from './address.js';
import { STATUS } from './packets.js';
import { RemoteFiles } from './remote-files.js';
import { Refusal, SftpSession } from './session.js';

const UNFINISHED_FOLDER = 'tmp';
const TOGETHER = 32;
const WAY_OUT: Record<number, string> = {
  [STATUS.noSuchFile]: 'check the path, and make the folder that it lies in',
  [STATUS.permissionDenied]: 'check who owns that folder',
  [STATUS.failure]: "the server's disk may be full",
};

/** One file per object, in a folder on an SFTP server. A connection that breaks is made again. */
export class SftpStore implements ObjectStore {
  readonly #url: string;
  readonly #address: SftpAddress;
  readonly #patience: Patience;
  readonly #knownFolders = new Set(['.']);
  #session: SftpSession | undefined;
  #assertPresent = TAKEN_AS_PRESENT;

  constructor(url: string, patience: Patience) {
    this.#url = url;
    this.#address = parseSftpUrl(url);
    this.#patience = patience;
    onAbort(patience.signal, () => this.#session?.close());
  }

  /** From now on, a server whose folder is empty or another one is away. */
  expect(landmarks: Landmarks): void {
    const read = async (name: string): Promise<Buffer | undefined> => (await this.#connect()).read(this.#pathOf(name));
    this.#assertPresent = sharedInTurn(presenceOf({ read }, landmarks));
  }

  /** Makes the store's folder, in one that exists. */
  makeRoot(): Promise<void> {
    return this.#ask((files) => files.makeFolder(this.#address.path));
  }

  /** If an answer is lost and the request repeated, this says that the name is taken although it was we who took it. */
  create(name: string, parts: readonly Buffer[]): Promise<boolean> {
    return this.#put(name, parts, async (files, from, to) => {
      try {
        await files.rename(from, to);
        return true;
      } catch (error) {
        if (!(error instanceof Refusal) || !(await files.stat(to))) throw error;
        await files.remove(from);
        return false;
      }
    });
  }

  replace(name: string, parts: readonly Buffer[]): Promise<void> {
    return this.#put(name, parts, (files, from, to) => files.renameOver(from, to));
  }

  async remove(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    const paths = names.map((name) => this.#pathOf(name));
    const remove = async (files: RemoteFiles): Promise<void> => {
      await forEachInParallel(paths, TOGETHER, (path) => files.remove(path));
      await forEachInParallel(new Set(paths.map((path) => posix.dirname(path))), TOGETHER, (folder) =>
        files.syncFolder(folder),
      );
    };
    await this.#ask(remove, () => true);
  }

  read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    return this.#ask(
      (files) => files.read(this.#pathOf(name), range),
      (bytes) => bytes === undefined,
    );
  }

  has(name: string): Promise<boolean> {
    return this.#ask(
      async (files) => (await files.stat(this.#pathOf(name))) !== undefined,
      (isThere) => !isThere,
    );
  }

  names(folder: string): Promise<string[]> {
    return namesOf(this.list(folder));
  }

  async *list(top: string): AsyncIterable<StoredObject> {
    const gather = async (files: RemoteFiles): Promise<StoredObject[]> => {
      const objects: StoredObject[] = [];
      for (const folders = [top]; folders.length > 0;) {
        await forEachInParallel(folders.splice(0), TOGETHER, async (folder) => {
          for (const [own, listed] of await files.entriesOf(this.#pathOf(folder))) {
            const name = posix.join(folder, own);
            // A NAS leaves folders such as @eaDir and #recycle.
            if (/^[.@#]/.test(own) || name === UNFINISHED_FOLDER) continue;
            const isLink = (listed.mode & constants.S_IFMT) === constants.S_IFLNK;
            const { mode, size } = (isLink && (await files.stat(this.#pathOf(name)))) || listed;
            if ((mode & constants.S_IFMT) === constants.S_IFDIR) folders.push(name);
            else objects.push({ name, size });
          }
        });
      }
      return objects;
    };
    // The server's disk may go away between two folders.
    yield* await this.#ask(gather, () => true);
  }

  /** Removes what broken connections have left. Other hosts may be writing, so it takes only what is old. */
  discardUnfinished(): Promise<void> {
    const folder = this.#pathOf(UNFINISHED_FOLDER);
    return this.#ask(async (files) => {
      for (const [name, { mtimeSeconds }] of await files.entriesOf(folder)) {
        const isOurs = /^[0-9a-f-]{36}$/.test(name);
        if (isOurs && Date.now() - 1000 * mtimeSeconds > DAY_MS) await files.remove(`${folder}/${name}`);
      }
    });
  }

  close(): void {
    this.#patience.giveUp();
  }

  #pathOf(name: string): string {
    return name === '' ? this.#address.path : `${this.#address.path.replace(/\/$/, '')}/${name}`;
  }

  #put<T>(
    name: string,
    parts: readonly Buffer[],
    move: (files: RemoteFiles, from: string, to: string) => Promise<T>,
  ): Promise<T> {
    const unfinished = this.#pathOf(`${UNFINISHED_FOLDER}/${randomUUID()}`);
    let isRepeat = false;
    const put = async (files: RemoteFiles): Promise<T> => {
      if (isRepeat) await files.remove(unfinished);
      isRepeat = true;
      for (const folder of [UNFINISHED_FOLDER, posix.dirname(name)]) await this.#makeFolder(files, folder);
      try {
        await files.write(unfinished, Buffer.concat(parts));
        const result = await move(files, unfinished, this.#pathOf(name));
        await files.syncFolder(posix.dirname(this.#pathOf(name)));
        return result;
      } catch (error) {
        await files.remove(unfinished).catch(ignore);
        throw error;
      }
    };
    return this.#ask(put, () => true);
  }

  /** Never the store's own: if the server's disk has gone, that must not come back on another. */
  async #makeFolder(files: RemoteFiles, folder: string): Promise<void> {
    if (this.#knownFolders.has(folder)) return;
    if (!(await files.stat(this.#pathOf(folder)))) {
      await this.#assertPresent();
      await this.#makeFolder(files, posix.dirname(folder));
      await files.makeFolder(this.#pathOf(folder));
      await files.syncFolder(posix.dirname(this.#pathOf(folder)));
    }
    this.#knownFolders.add(folder);
  }

  async #connect(): Promise<RemoteFiles> {
    this.#patience.signal.throwIfAborted();
    if (this.#session === undefined || this.#session.failure) this.#session = new SftpSession(this.#address, this.#url);
    const session = this.#session;
    return new RemoteFiles(session, await session.ready);
  }

  /** Repeats a call while the server is away. */
  #ask<T>(call: (files: RemoteFiles) => Promise<T>, needsProof?: (answer: T) => boolean): Promise<T> {
    return this.#patience.run(async (isRepeat) => {
      try {
        return await callWithProof(this.#assertPresent, isRepeat, () => this.#connect().then(call), needsProof);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        await this.#assertPresent();
        const wayOut = WAY_OUT[error.status] ?? 'check the server';
        throw new UserError('FAILED', `cannot use ${this.#url} (${error.message})`, wayOut);
      }
    });
  }
}
