import { close, constants, open } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { basename, dirname, relative } from 'node:path';
import { promisify } from 'node:util';
import { openAt, statAt } from '../native/files.js';
import { ignore } from '../util/async.js';
import { describeError, errorCode, UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import { nameFromText, nameToText, type RawName } from '../util/raw-name.js';
import { WorkerClient } from '../util/worker-calls.js';
import type { WalkPlan } from './walk.js';
import type { SourceApi, Walked } from './worker.js';

/** The first are for the time that the repository takes to open. Later ones would keep the reading waiting. */
const WALKS_AHEAD = { atFirst: 16, later: 2 };

/** Where the backups themselves are. The paths are canonical. */
export interface OwnPlaces {
  readonly folders: readonly string[];
  /** Of every volume: two with a source in common would back up each other's snapshots, and double each time. */
  readonly mounts: readonly { readonly mountPoint: string; readonly device: number; readonly isOwn: boolean }[];
}

export type Selection = Pick<WalkPlan, 'patterns' | 'excludesCaches' | 'staysOnFileSystem'>;

function explain(path: string, error: unknown): UserError {
  if (errorCode(error) === 'ENOENT')
    return new UserError('NOT_FOUND', `${path} does not exist`, 'check the path, and that its disk is mounted');
  return new UserError('FAILED', `cannot read ${path} (${errorCode(error) ?? describeError(error)})`);
}

function bytesOf(path: string): Buffer {
  return Buffer.from(nameFromText(path), 'latin1');
}

/** Read-only, and without a change to its atime. */
async function withFolder<T>(path: string, use: (descriptor: number) => T): Promise<T> {
  const descriptor = await promisify(open)(bytesOf(path), constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    return use(descriptor);
  } finally {
    await promisify(close)(descriptor);
  }
}

/** A folder or a file to back up, open from then until it is closed, with the thread that reads it. */
export class FolderSource {
  /** Canonical. */
  readonly path: string;
  readonly plan: WalkPlan;
  /** It walks and reads by turns. A second would cost more to start than it could save. */
  readonly thread = new WorkerClient<SourceApi>(new URL('./worker.js', import.meta.url));

  private constructor(path: string, plan: WalkPlan) {
    this.path = path;
    this.plan = plan;
  }

  static async open(given: string, selection: Selection, own: OwnPlaces): Promise<FolderSource> {
    const fail = (error: unknown): never => {
      throw explain(given, error);
    };
    const path = nameToText((await realpath(bytesOf(given), 'latin1').catch(fail)) as RawName);
    // Another volume is taken if the source is in it.
    const mounts = own.mounts.filter(({ isOwn, mountPoint }) => isOwn || !isInside(path, mountPoint));
    const ownPaths = [...own.folders, ...mounts.map(({ mountPoint }) => mountPoint)];
    if (ownPaths.some((folder) => isInside(path, folder)))
      throw new UserError('INVALID', `${given} is a part of the backups themselves`, 'choose another source');
    const found = await stat(bytesOf(path)).catch(fail);
    if (!found.isDirectory() && !found.isFile())
      throw new UserError('INVALID', `${given} is neither a folder nor a file`, 'give one that is');

    const ownFolders = await Promise.all(own.folders.map((folder) => withFolder(folder, statAt).catch(ignore)));
    const topPath = found.isFile() ? dirname(path) : path;
    return new FolderSource(path, {
      ...selection,
      top: await withFolder(topPath, (folder) => openAt(folder, '.' as RawName, 'folder')).catch(fail),
      onlyName: found.isFile() ? nameFromText(basename(path)) : undefined,
      ownPaths: ownPaths.filter((inner) => isInside(inner, path)).map((inner) => nameFromText(relative(path, inner))),
      ownFolders: ownFolders.flatMap((status) => status ?? []),
      ownDevices: mounts.map(({ device }) => device),
    });
  }

  /** It starts at once, and stays a little ahead of its caller. Walks must not overlap. */
  walk({ listsOmissions = false } = {}): AsyncIterable<Walked> {
    const walker = this.thread;
    const ask = (): Promise<Walked> => {
      const asking = walker
        .call('walk', undefined)
        .catch((error: unknown) => Promise.reject(explain(this.path, error)));
      asking.catch(ignore);
      return asking;
    };
    walker.call('startWalk', { plan: this.plan, listsOmissions }).catch(ignore);
    const ahead = Array.from({ length: WALKS_AHEAD.atFirst }, ask);
    return (async function* () {
      for (let walked = await ahead.shift(); walked; walked = await ahead.shift()) {
        yield walked;
        if (walked.isLast) return;
        if (ahead.length < WALKS_AHEAD.later) ahead.push(ask());
      }
    })();
  }

  /** Files that vanish are no error, so a source that has gone as a whole would otherwise pass for a small one. */
  async assertStillThere(): Promise<void> {
    const { top, onlyName } = this.plan;
    const isSame = (folder: number): boolean => {
      const [before, now] = [statAt(top), statAt(folder)];
      if (onlyName) statAt(folder, onlyName);
      return before.device === now.device && before.ino === now.ino;
    };
    if (await withFolder(onlyName ? dirname(this.path) : this.path, isSame).catch(ignore)) return;
    throw new UserError('FAILED', `${this.path} went away during the backup`, 'bring it back, and run this again');
  }

  async close(): Promise<void> {
    await this.thread.call('close', undefined).finally(() => this.thread.close());
    await promisify(close)(this.plan.top);
  }
}
