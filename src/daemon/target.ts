import { join, relative } from 'node:path';
import type { Archive } from '../repository/archive.js';
import { UserError } from '../support/errors.js';
import { callDaemon, DaemonGoneError } from './control-client.js';
import type { RepositoryCommands } from './control-protocol.js';
import { canonicalPath, readMountTable, varveMountAround, type MountEntry } from './mount-table.js';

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

/** Reads the store from this process, beside the daemon if the target is mounted. */
export async function withArchive<Result>(target: string, use: (archive: Archive) => Promise<Result>): Promise<Result> {
  const mount = await mountOf(target);
  // Loaded late: a command that only talks to the daemon starts faster without it.
  const { Archive } = await import('../repository/archive.js');
  const archive = await Archive.open(mount?.source ?? target, { lock: mount ? 'none' : 'shared' });
  try {
    return await use(archive);
  } finally {
    archive.close();
  }
}

/** Runs a command in the daemon if the target is mounted, and here otherwise. */
export async function runOnTarget<Name extends keyof RepositoryCommands>(
  target: string,
  command: Name,
  ...args: Parameters<RepositoryCommands[Name]>
): Promise<Awaited<ReturnType<RepositoryCommands[Name]>>> {
  type Result = Awaited<ReturnType<RepositoryCommands[Name]>>;
  const mount = await mountOf(target);
  try {
    if (mount) return (await callDaemon<keyof RepositoryCommands>(mount, command, ...(args as []))) as Result;
  } catch (error) {
    if (!(error instanceof DaemonGoneError)) throw error;
  }
  // Loaded late: a command that only talks to the daemon starts faster without them.
  const { Archive } = await import('../repository/archive.js');
  const { repositoryCommands } = await import('./repository-commands.js');
  const archive = await Archive.open(mount?.source ?? target);
  try {
    return (await Reflect.apply(repositoryCommands(archive)[command], undefined, args)) as Result;
  } finally {
    archive.close();
  }
}
