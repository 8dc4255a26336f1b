import { access, constants, stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { RESERVED_DATASETS } from '../daemon/receptions.js';
import { readMountTable, varveMountAround } from '../os/mount-table.js';
import type { BackupPlan, MountPlan, Plan, Selection } from '../systemd/units.js';
import { ignore } from '../util/async.js';
import { errorCode, UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import { datasetOf, type SelectionOptions } from './backup.js';

export interface SetupRequest extends SelectionOptions {
  readonly repository: string;
  readonly mountPoint: string;
  readonly source?: string | undefined;
  readonly dataset?: string | undefined;
  readonly schedule?: string | undefined;
  readonly passwordFile?: string | undefined;
  readonly envFile?: string | undefined;
  readonly allowOther?: boolean | undefined;
  readonly create?: boolean | undefined;
  readonly dryRun?: boolean | undefined;
}

/** A pipe would be gone when the unit runs. */
async function lastingFile(given: string): Promise<string> {
  const path = resolve(given);
  await access(path, constants.R_OK).catch((error: unknown) => {
    throw new UserError('NOT_FOUND', `cannot read ${given} (${errorCode(error)})`, 'check the path');
  });
  if (/^\/(dev|proc)\//.test(path) || !(await stat(path)).isFile())
    throw new UserError('INVALID', `${given} is not a plain file`, 'name one that is still there after a reboot');
  return path;
}

/** What is not given stays as it was set up before. */
export async function planMount(request: SetupRequest, earlier: readonly Plan[]): Promise<MountPlan> {
  const [repository, mountPoint] = [await canonicalPath(request.repository), await canonicalPath(request.mountPoint)];
  const before = earlier
    .filter((plan) => plan.kind === 'mount')
    .find((plan) => plan.mountPoint === mountPoint || plan.repository === repository);
  if (before && (before.mountPoint !== mountPoint || before.repository !== repository))
    throw new UserError(
      'EXISTS',
      `${before.repository} is set up to be mounted on ${before.mountPoint}`,
      'name those two, or first use `varve setup --undo` on that mount point',
    );
  const around = varveMountAround(await readMountTable(), repository);
  if (around)
    throw new UserError(
      'INVALID',
      `${repository} is in the volume on ${around.mountPoint}`,
      'name a repository on a disk',
    );
  return {
    kind: 'mount',
    mountPoint,
    repository,
    passwordFile: request.passwordFile === undefined ? before?.passwordFile : await lastingFile(request.passwordFile),
    envFile: request.envFile === undefined ? before?.envFile : await lastingFile(request.envFile),
    allowOther: request.allowOther ?? before?.allowOther,
  };
}

/** What is not given stays as it was: a run that adds a pattern must not drop `--one-file-system`. */
async function selectionOf(given: SelectionOptions, before: Selection | undefined): Promise<Selection> {
  const files = given.excludeFiles && (await Promise.all(given.excludeFiles.map(lastingFile)));
  return {
    exclude: given.exclude ?? before?.exclude ?? [],
    excludeFiles: files ?? before?.excludeFiles ?? [],
    excludeCaches: given.excludeCaches ?? before?.excludeCaches ?? false,
    oneFileSystem: given.oneFileSystem ?? before?.oneFileSystem ?? false,
  };
}

/** Undefined without a source. `others` are the backups that the mount has already. */
export async function planBackup(
  request: SetupRequest,
  { mountPoint, repository }: MountPlan,
  others: readonly BackupPlan[],
): Promise<BackupPlan | undefined> {
  if (request.source === undefined) return undefined;
  const source = resolve(request.source);
  const canonical = await canonicalPath(source);
  if (isInside(canonical, mountPoint) || isInside(canonical, repository))
    throw new UserError('INVALID', `${source} is a part of the backups`, 'for a second copy, see `varve copy`');
  if (!(await stat(source).catch(ignore)))
    throw new UserError('NOT_FOUND', `${source} does not exist, or is closed to you`, 'check the path');

  const dataset = datasetOf(source, request.dataset ?? others.find((plan) => plan.source === source)?.dataset);
  const before = others.find((plan) => plan.dataset === dataset);
  if (before && before.source !== source)
    throw new UserError(
      'EXISTS',
      `"${dataset}" is the dataset of ${before.source}`,
      'give this source a --dataset of its own',
    );
  if (RESERVED_DATASETS.includes(dataset))
    throw new UserError(
      'INVALID',
      `the volume keeps the name "${dataset}" for itself`,
      'choose another with --dataset',
    );
  const schedule = request.schedule ?? before?.schedule ?? 'daily';
  return {
    kind: 'backup',
    mountPoint,
    source,
    dataset,
    schedule,
    selection: await selectionOf(request, before?.selection),
  };
}
