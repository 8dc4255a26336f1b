import { closeSync, readSync, statfsSync } from 'node:fs';
import { listNames, openAt, statAt, type FileStatus } from '../native/files.js';
import { isDirectory, isRegularFile, type Metadata } from '../snapshot/metadata.js';
import { describeError } from '../util/errors.js';
import { joinNames, NO_NAME, type RawName } from '../util/raw-name.js';
import { Excludes } from './excludes.js';
import { FirstPaths } from './first-paths.js';
import type { Inventory, InventoryEntry } from './inventory.js';
import { clamped, FolderCursor, hasVanished, metadataOf, type MountPoint } from './source-tree.js';

const ENTRIES_PER_INVENTORY = 1024;
const CACHE_TAG = { name: 'CACHEDIR.TAG' as RawName, start: 'Signature: 8a477f597d28d172789f06886806bc55' };
/** What the kernel makes up as it is read: proc, sysfs, both cgroups, devpts, debugfs, tracefs, securityfs, selinuxfs, bpf. */
const MADE_UP_FILE_SYSTEMS = [
  0x9fa0, 0x62656572, 0x27e0eb, 0x63677270, 0x1cd1, 0x64626720, 0x74726163, 0x73636673, 0xf97cff8c, 0xcafe4a11,
];

export type Omission = 'excluded' | 'a cache' | 'another file system' | 'made by the kernel' | 'the backups';

/** What to walk. It is plain data, for another thread. */
export interface WalkPlan {
  /** The source's open folder. */
  readonly top: number;
  /** The one name to take from it, if the source is a file. */
  readonly onlyName: RawName | undefined;
  readonly patterns: readonly string[];
  readonly excludesCaches: boolean;
  readonly staysOnFileSystem: boolean;
  /** The repository, its disks and the volumes: by their paths in the source, and as a bind mount would show them. */
  readonly ownPaths: readonly RawName[];
  readonly ownFolders: readonly Pick<FileStatus, 'device' | 'ino'>[];
  readonly ownDevices: readonly number[];
}

export interface WalkListener {
  onProblem(path: RawName, problem: string): void;
  /** A name that was listed is not there. */
  onVanished?(): void;
  onMountPoint?(mountPoint: MountPoint): void;
  /** For a cache or a file system, the folder itself stays. */
  onOmission?(path: RawName, isFolder: boolean, why: Omission): void;
}

interface WaitingFolder {
  readonly path: RawName;
  readonly status: FileStatus;
  readonly parentDevice: number;
}

function hasCacheTag(folder: number): boolean {
  try {
    if (!isRegularFile(statAt(folder, CACHE_TAG.name).mode)) return false;
    const [file, start] = [openAt(folder, CACHE_TAG.name, 'file'), Buffer.alloc(CACHE_TAG.start.length)];
    try {
      readSync(file, start);
    } finally {
      closeSync(file);
    }
    return start.toString() === CACHE_TAG.start;
  } catch {
    return false;
  }
}

/** Lists a source in the order in which a snapshot is read. It opens no file but a cache's tag, and blocks. */
export class Walk {
  readonly #plan: WalkPlan;
  readonly #listener: WalkListener;
  readonly #cursor: FolderCursor;
  readonly #excludes: Excludes;
  readonly #firstPaths = new FirstPaths();

  constructor(plan: WalkPlan, listener: WalkListener) {
    this.#plan = plan;
    this.#listener = listener;
    this.#cursor = new FolderCursor(plan.top);
    this.#excludes = new Excludes(plan.patterns);
  }

  /** It throws only if the top cannot be listed. */
  *inventories(): Generator<Inventory, undefined> {
    const status = statAt(this.#plan.top);
    const waiting: WaitingFolder[] = [{ path: NO_NAME, status, parentDevice: status.device }];
    try {
      for (let folder = waiting.pop(); folder; folder = waiting.pop()) {
        const inner: WaitingFolder[] = [];
        yield* this.#inventoriesOf(folder, inner);
        for (const next of inner.reverse()) waiting.push(next);
      }
    } finally {
      this.#cursor.close();
    }
  }

  *#inventoriesOf(folder: WaitingFolder, inner: WaitingFolder[]): Generator<Inventory> {
    const { path } = folder;
    const { metadata, names } = this.#open(folder);
    let [after, entries]: [RawName, InventoryEntry[]] = [NO_NAME, []];
    for (const name of names) {
      const status = this.#statusOf(path, name);
      if (status === undefined) continue;
      if (isDirectory(status.mode))
        inner.push({ path: joinNames(path, name), status, parentDevice: folder.status.device });
      const { mode, size, ino } = status;
      const firstPath =
        status.nameCount > 1 && !isDirectory(mode) ? this.#firstPaths.note(status, joinNames(path, name)) : NO_NAME;
      entries.push({ name, mode, size, ino, mtime: clamped(status.mtime), ctime: clamped(status.ctime), firstPath });
      if (entries.length < ENTRIES_PER_INVENTORY) continue;
      yield { path, metadata, after, isLast: false, entries };
      [after, entries] = [name, []];
    }
    yield { path, metadata, after, isLast: true, entries };
  }

  #open({ path, status, parentDevice }: WaitingFolder): { metadata: Metadata | undefined; names: Iterable<RawName> } {
    const { onlyName, staysOnFileSystem, excludesCaches } = this.#plan;
    const only = (names: RawName[], why: Omission): RawName[] => {
      this.#listener.onOmission?.(path, true, why);
      return names;
    };
    const isMountPoint = status.device !== parentDevice;
    // It is not opened, as that may hang or be refused.
    if (isMountPoint && staysOnFileSystem)
      return { metadata: metadataOf(status), names: only([], 'another file system') };
    if (isMountPoint) this.#listener.onMountPoint?.({ path, parentDevice });
    try {
      const descriptor = this.#cursor.enter(path);
      const metadata = metadataOf(statAt(descriptor), descriptor);
      if (onlyName !== undefined) return { metadata, names: path === NO_NAME ? [onlyName] : [] };
      if (isMountPoint && MADE_UP_FILE_SYSTEMS.includes(statfsSync(`/proc/self/fd/${descriptor}`).type >>> 0))
        return { metadata, names: only([], 'made by the kernel') };
      const isCache = excludesCaches && hasCacheTag(descriptor);
      return { metadata, names: isCache ? only([CACHE_TAG.name], 'a cache') : listNames(descriptor) };
    } catch (error) {
      if (path === NO_NAME) throw error;
      this.#noteFailure(path, error);
      return { metadata: hasVanished(error) ? undefined : metadataOf(status), names: [] };
    }
  }

  #noteFailure(path: RawName, error: unknown): void {
    if (hasVanished(error)) this.#listener.onVanished?.();
    else this.#listener.onProblem(path, describeError(error));
  }

  /** Undefined for what is left out. */
  #statusOf(folder: RawName, name: RawName): FileStatus | undefined {
    const { ownPaths, ownFolders, ownDevices } = this.#plan;
    const path = joinNames(folder, name);
    // Before any look at it, since a mount may be dead or closed to this user.
    if (ownPaths.includes(path)) return void this.#listener.onOmission?.(path, true, 'the backups');
    let status: FileStatus;
    try {
      status = statAt(this.#cursor.enter(folder), name);
    } catch (error) {
      if (this.#excludes.has(path, true)) this.#listener.onOmission?.(path, false, 'excluded');
      else this.#noteFailure(path, error);
      return undefined;
    }
    const { device, ino } = status;
    const isFolder = isDirectory(status.mode);
    if (isFolder && (ownDevices.includes(device) || ownFolders.some((own) => own.device === device && own.ino === ino)))
      return void this.#listener.onOmission?.(path, true, 'the backups');
    return this.#excludes.has(path, isFolder) ? void this.#listener.onOmission?.(path, isFolder, 'excluded') : status;
  }
}
