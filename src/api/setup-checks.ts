// What would make the units fail with nobody watching, or do what was not meant, shows while the user is there.
import { lstat, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { prepareMountPoint } from '../daemon/mount-point.js';
import { readMountTable } from '../os/mount-table.js';
import type { SnapshotReport } from '../query/snapshots.js';
import { readLocation } from '../repository/location.js';
import type { BackupPlan, MountPlan } from '../systemd/units.js';
import { ignore } from '../util/async.js';
import { UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { readPasswordFile } from '../util/password-file.js';
import { shellWord } from '../util/shell-word.js';
import { previewBackup } from './backup.js';
import { Target } from './target.js';

/** With no more than the units will have. */
export function openAsUnit({ passwordFile, repository }: MountPlan, onWarning: OnWarning): Promise<Target> {
  const password = (): Promise<string> => {
    if (passwordFile) return readPasswordFile(passwordFile);
    throw new UserError('PASSWORD_NEEDED', `${repository} is encrypted`, 'add --password-file');
  };
  return Target.find(repository, { password, onWarning });
}

export async function assertMountable({ mountPoint, repository }: MountPlan): Promise<void> {
  const mounts = (await readMountTable()).filter(({ isVarve }) => isVarve);
  const mount = mounts.find((own) => own.source === repository || own.mountPoint === mountPoint);
  if (mount)
    throw new UserError('IN_USE', `${mount.mountPoint} is mounted, and not by systemd`, 'end that with `varve umount`');
  await prepareMountPoint(repository, mountPoint);
}

/** `running` is the plan that it is mounted by just now. */
export async function assertOpens(
  plan: MountPlan,
  running: MountPlan | undefined,
  onWarning: OnWarning,
): Promise<void> {
  const { envFile, mountPoint, passwordFile } = plan;
  // Only systemd reads that file, so only a start of the mount can show what is wrong.
  if (envFile) {
    if (running && (running.envFile !== envFile || running.passwordFile !== passwordFile))
      throw new UserError(
        'IN_USE',
        'new secrets can only be tried by mounting',
        `first run \`varve umount ${shellWord(mountPoint)}\``,
      );
    return;
  }
  await (await openAsUnit(plan, onWarning)).read([], {}, ignore);
  await assertPasswordIsUsed(plan, onWarning);
}

/** Whoever names a password takes the backups for encrypted. With an `envFile`, it must be mounted. */
export async function assertPasswordIsUsed(plan: MountPlan, onWarning: OnWarning): Promise<void> {
  const { passwordFile, repository } = plan;
  if (passwordFile && !(await (await openAsUnit(plan, onWarning)).onStore('isEncrypted', [], {})))
    throw new UserError(
      'INVALID',
      `${repository} is not encrypted, and a password cannot change that`,
      'leave out --password-file, or make a new repository',
    );
}

/** Returns the password for the new repository, if it is to have one. */
export async function assertMayCreate({ envFile, passwordFile, repository }: MountPlan): Promise<string | undefined> {
  if (!(await stat(dirname(repository)).catch(ignore)))
    throw new UserError('NOT_FOUND', `${dirname(repository)} does not exist`, 'mount its disk, or make that folder');
  if (envFile) throw new UserError('INVALID', '--create does not read an --env-file', 'first use `varve init`');
  const password = passwordFile && (await readPasswordFile(passwordFile));
  if (password === '')
    throw new UserError('INVALID', `the first line of ${passwordFile} is empty`, 'put the password there');
  return password;
}

/** Throws if it cannot be read. */
export async function examineSource(target: Target, { selection, source }: BackupPlan): Promise<void> {
  const [own, other] = [await stat(source), await stat(target.path)];
  if (own.dev === other.dev && !(await readLocation(target.path)))
    target.onWarning(`${target.path} is on the same disk as ${source}, and would be lost with it`);
  for await (const { isFolder, leftOut } of previewBackup(target, source, selection)) if (!isFolder && !leftOut) return;
  target.onWarning(`a backup of ${source} would have no files just now; check it, and the excludes`);
}

export async function hasLiveFolder({ dataset, mountPoint }: BackupPlan): Promise<boolean> {
  return Boolean(await lstat(join(mountPoint, dataset)).catch(ignore));
}

/** The backups of another source would push those that are there out of the live folder, and of any rule. */
export async function assertIsOfSource(
  snapshots: readonly SnapshotReport[],
  { dataset, source }: BackupPlan,
): Promise<void> {
  const before = snapshots.findLast((snapshot) => snapshot.source !== null)?.source;
  if (before === (await canonicalPath(source))) return;
  throw new UserError(
    'EXISTS',
    before ? `"${dataset}" is the dataset of ${before}` : `the dataset "${dataset}" has files already`,
    `give this source a --dataset of its own, or carry on that one with --dataset ${shellWord(dataset)}`,
  );
}
