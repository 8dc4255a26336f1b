import { join, relative } from 'node:path';
import { readMountTable, varveMountAround, type MountEntry } from '../os/mount-table.js';
import type { Archive, ArchiveOptions } from '../repository/open-store.js';
import type { Snapshot } from '../snapshot/catalog.js';
import { UserError } from '../util/errors.js';
import { logProblem } from '../util/log.js';
import { canonicalPath } from '../control/canonical-path.js';
import { callDaemon, DaemonGoneError, leaseFromDaemon } from '../control/client.js';
import type { ArchiveCommands, DaemonCommands, WorkspaceCommands } from '../control/protocol.js';
import { askPassword } from '../cli/password.js';

// The engine is loaded late throughout: a command that only talks to the daemon starts faster without it.

type Result<Name extends keyof DaemonCommands> = Awaited<ReturnType<DaemonCommands[Name]>>;

/** The mount that a path names: its mount point, or the repository that it serves. */
export async function mountOf(target: string): Promise<MountEntry | undefined> {
  const path = await canonicalPath(target);
  const mounts = await readMountTable();
  const named = mounts.find((mount) => mount.isVarve && (mount.mountPoint === path || mount.source === path));
  const around = named ? undefined : varveMountAround(mounts, path);
  if (around) throw new UserError(`${target} is inside a volume; name its mount point, ${around.mountPoint}`);
  return named;
}

/** Splits `MNT/DATASET`. */
export async function datasetAt(target: string): Promise<{ mount: MountEntry; dataset: string }> {
  const path = await canonicalPath(target);
  const mount = varveMountAround(await readMountTable(), path);
  if (mount === undefined) throw new UserError(`${target} is not in a mounted varve volume; give MNT/DATASET`);
  const [dataset = '', ...deeper] = join(mount.root, relative(mount.mountPoint, path)).split('/').slice(1);
  if (dataset === '') {
    throw new UserError(
      `${target} is the whole volume; name a top-level folder, or ${join(target, '_root')} for the files beside them`,
    );
  }
  if (deeper.length > 0) throw new UserError(`${target} is not a top-level folder; its dataset is "${dataset}"`);
  return { mount, dataset };
}

/** Tries the daemon if the target is mounted. Without one, it calls `locally` with the repository's path. */
async function inDaemonOr<T>(
  target: string,
  ask: (mount: MountEntry) => Promise<T>,
  locally: (repository: string) => Promise<T>,
): Promise<T> {
  const mount = await mountOf(target);
  try {
    if (mount) return await ask(mount);
  } catch (error) {
    if (!(error instanceof DaemonGoneError)) throw error;
  }
  return locally(mount?.source ?? target);
}

async function withArchive<T>(
  repository: string,
  lock: ArchiveOptions['lock'],
  use: (archive: Archive) => Promise<T>,
): Promise<T> {
  const { Archive } = await import('../repository/open-store.js');
  const archive = await Archive.open(repository, { lock, password: askPassword });
  try {
    if (archive.trouble) logProblem(archive.trouble);
    if (lock === 'exclusive') await archive.startWriting();
    return await use(archive);
  } finally {
    await archive.close();
  }
}

/** Opens the store in this process, also beside a daemon. */
export async function withStore<T>(target: string, use: (archive: Archive) => Promise<T>): Promise<T> {
  const mount = await mountOf(target);
  return withArchive(mount?.source ?? target, mount ? 'none' : 'shared', use);
}

/** Undefined unless the target is mounted. */
export function snapshotFolderOf(target: string): Promise<string | undefined> {
  const ask = async (mount: MountEntry): Promise<string> =>
    join(mount.mountPoint, await callDaemon(mount, 'snapshotDirectory'));
  return inDaemonOr(target, ask, () => Promise.resolve(undefined));
}

/** Reads snapshots from this process. A daemon keeps their data meanwhile, even if they are forgotten. */
export function withSnapshots<T>(
  target: string,
  names: readonly string[],
  use: (archive: Archive, snapshots: readonly Snapshot[]) => Promise<T>,
): Promise<T> {
  const read = (repository: string, mount?: MountEntry): Promise<T> =>
    withArchive(repository, mount ? 'none' : 'shared', async (archive) => {
      const { findSnapshot } = await import('../snapshot/names.js');
      const snapshots = names.map((name) => findSnapshot(archive.catalog, name));
      const releases: (() => void)[] = [];
      try {
        for (const { record } of snapshots) {
          if (mount) releases.push(await leaseFromDaemon(mount, 'hold', record.sequence, record.time));
        }
        return await use(archive, snapshots);
      } finally {
        for (const release of releases) release();
      }
    });
  return inDaemonOr(target, (mount) => read(mount.source, mount), read);
}

/** Runs a command that needs the store alone. */
export function runOnArchive<Name extends keyof ArchiveCommands>(
  target: string,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<Result<Name>> {
  const locally = async (repository: string): Promise<unknown> => {
    const { archiveCommands } = await import('../repository/operations.js');
    return withArchive(
      repository,
      command === 'repair' || command === 'replaceKey' ? 'exclusive' : 'shared',
      (archive) => Reflect.apply(archiveCommands(archive)[command], undefined, args) as Promise<unknown>,
    );
  };
  return inDaemonOr<unknown>(target, (mount) => callDaemon(mount, command, ...args), locally) as Promise<Result<Name>>;
}

/** Runs a command that needs the index too. */
export function runOnWorkspace<Name extends keyof WorkspaceCommands>(
  target: string,
  command: Name,
  ...args: Parameters<DaemonCommands[Name]>
): Promise<Result<Name>> {
  const locally = async (repository: string): Promise<unknown> => {
    const { openWorkspace } = await import('../repository/open-engine.js');
    const { workspaceCommands } = await import('../repository/operations.js');
    const workspace = await openWorkspace(repository, {
      readOnly: command === 'stats',
      logs: command !== 'stats',
      password: askPassword,
    });
    try {
      return await (Reflect.apply(workspaceCommands(workspace)[command], undefined, args) as Promise<unknown>);
    } finally {
      await workspace.close();
    }
  };
  return inDaemonOr<unknown>(target, (mount) => callDaemon(mount, command, ...args), locally) as Promise<Result<Name>>;
}
