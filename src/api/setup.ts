import { rm } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { describeRule, type RetentionRule } from '../gc/retention/rule.js';
import { PACKAGE_FOLDER } from '../native/places.js';
import { readMountTable } from '../os/mount-table.js';
import { isRepository } from '../repository/location.js';
import { Manager } from '../systemd/manager.js';
import { UnitFolder } from '../systemd/unit-folder.js';
import { backupUnitName, backupUnits, dueFolderOf, mountUnit } from '../systemd/units.js';
import type { BackupPlan, Installation, MountPlan, Unit } from '../systemd/units.js';
import { ignore } from '../util/async.js';
import { problemOf, UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { readPasswordFile } from '../util/password-file.js';
import { createRepository } from './init.js';
import { snapshotsOf } from './rule-forecast.js';
import { datasetTakenError, planBackup, planMount, type SetupRequest } from './setup-plan.js';
import { Target } from './target.js';

const USUAL_RULE: RetentionRule = { within: '2d', daily: 14, weekly: 8, monthly: 12, yearly: 5 };

export interface SetupReport {
  readonly dryRun: boolean;
  readonly repository: string;
  readonly isNewRepository: boolean;
  readonly mountPoint: string;
  readonly files: readonly { readonly path: string; readonly text: string }[];
  /** Whether the user's units now run while they are logged out, and did not before. */
  readonly startedLingering: boolean;
  readonly backup: ScheduledBackup | null;
}

export interface ScheduledBackup {
  readonly source: string;
  readonly dataset: string;
  readonly schedule: string;
  readonly unit: string;
  /** The stored rule that holds for the dataset, as its flags. */
  readonly rule: string | null;
  readonly isNewRule: boolean;
}

export interface UndoReport {
  readonly removed: readonly string[];
  readonly stoppedLingering: boolean;
}

const manager = new Manager();
const folder = new UnitFolder(manager.unitFolder);
const installation: Installation = {
  isSystem: manager.isSystem,
  varve: [process.execPath, join(PACKAGE_FOLDER, 'dist/cli/main.js')],
  stateFolder: manager.stateFolder,
};

/** With no more than the units will have. */
function openAsUnit({ passwordFile, repository }: MountPlan, onWarning: OnWarning): Promise<Target> {
  const password = (): Promise<string> => {
    if (passwordFile) return readPasswordFile(passwordFile);
    throw new UserError('PASSWORD_NEEDED', `${repository} is encrypted`, 'add --password-file');
  };
  return Target.find(repository, { password, onWarning });
}

/** Returns whether it is new. */
async function prepareRepository(
  plan: MountPlan,
  { create, dryRun }: SetupRequest,
  wasSetUp: boolean,
  onWarning: OnWarning,
): Promise<boolean> {
  const { envFile, passwordFile, repository } = plan;
  if (isRepository(repository)) {
    // Only systemd reads that file, so then the mount must show what is wrong.
    if (!envFile) await (await openAsUnit(plan, onWarning)).read([], {}, ignore);
    return false;
  }
  // A new one would land under the mount point of the disk that is away.
  if (wasSetUp) throw new UserError('STORE_AWAY', `the repository in ${repository} is away`, 'mount its disk');
  if (!create)
    throw new UserError(
      'NOT_A_REPOSITORY',
      `there is no repository in ${repository}`,
      'mount its disk, or add --create',
    );
  const password = passwordFile && (await readPasswordFile(passwordFile));
  if (password === '')
    throw new UserError('INVALID', `the first line of ${passwordFile} is empty`, 'put the password there');
  if (!dryRun)
    await createRepository(repository, { password: password ? () => Promise.resolve(password) : undefined }, onWarning);
  return true;
}

async function assertNotMountedByHand({ mountPoint, repository }: MountPlan): Promise<void> {
  const mounts = (await readMountTable()).filter(({ isVarve }) => isVarve);
  const mount = mounts.find((own) => own.source === repository || own.mountPoint === mountPoint);
  if (mount)
    throw new UserError('IN_USE', `${mount.mountPoint} is mounted, and not by systemd`, 'end that with `varve umount`');
}

async function startMount(unit: string): Promise<void> {
  await manager.control('start', unit).catch(async () => {
    const words = await manager.lastWordsOf(unit);
    const journal = ['journalctl', ...manager.flags, '-u', unit].join(' ');
    throw new UserError('FAILED', `the mount did not start${words && ` (${words})`}`, `see \`${journal}\``);
  });
}

/** A rule is stored only where it can cost no snapshot that is there already. */
async function settleRule(
  target: Target,
  { dataset, source }: BackupPlan,
  isNamed: boolean,
): Promise<Pick<ScheduledBackup, 'isNewRule' | 'rule'>> {
  const snapshots = await snapshotsOf(target, dataset);
  const sourceBefore = snapshots.findLast((snapshot) => snapshot.source !== null)?.source;
  if (!isNamed && sourceBefore && ![source, await canonicalPath(source)].includes(sourceBefore))
    throw datasetTakenError(dataset, sourceBefore);
  const rules = await target.onIndex('retention', [null], {});
  const stored = rules.find((own) => own.dataset === dataset) ?? rules.find((own) => own.dataset === null);
  if (stored || snapshots.length > 0) return { rule: stored ? describeRule(stored.rule) : null, isNewRule: false };
  await target.onIndex('retention', [{ dataset, rule: USUAL_RULE, isAhead: true }], {});
  return { rule: describeRule(USUAL_RULE), isNewRule: true };
}

/** Backups go before their mount, and a unit's file last, so that a second try finds what the first has left. */
async function removeUnits(units: readonly Unit[]): Promise<void> {
  const rankOf = ({ name, plan }: Unit): number => (plan.kind === 'mount' ? 2 : name.endsWith('.timer') ? 0 : 1);
  for (const { name, plan } of units.toSorted((first, second) => rankOf(first) - rankOf(second))) {
    await manager.control('disable', '--now', name);
    await manager.control('reset-failed', name).catch(ignore);
    if (name.endsWith('.timer')) await manager.control('clean', '--what=state', name).catch(ignore);
    const due = dueFolderOf(installation, plan);
    await rm(plan.kind === 'mount' ? due : join(due, name), { recursive: true, force: true });
    await folder.remove(name);
  }
  await manager.control('daemon-reload');
}

async function writeUnits(units: readonly Unit[]): Promise<void> {
  for (const unit of units) await folder.write(unit);
  await manager.control('daemon-reload');
}

async function startLingering(onWarning: OnWarning): Promise<boolean> {
  return manager.startLingering().catch((error: unknown) => {
    const fix = 'run `sudo loginctl enable-linger $USER`';
    onWarning(`the mount and the backups run only while you are logged in (${problemOf(error)}); ${fix}`);
    return false;
  });
}

/** Has systemd mount a volume from now on, and back up a source into it. Running it again changes or adds to that. */
export async function setUp(request: SetupRequest, onWarning: OnWarning): Promise<SetupReport> {
  const { dryRun = false } = request;
  const earlier = await folder.list();
  const plans = earlier.map(({ plan }) => plan);
  const mount = await planMount(request, plans);
  const backup = await planBackup(request, mount, plans);
  if (backup) await manager.assertIsSchedule(backup.schedule);
  const ownMountUnit = mountUnit(mount, installation);
  // The backups that are there already need the mount's secrets too.
  const others = plans.filter((plan) => plan.kind === 'backup').filter((plan) => plan.mountPoint === mount.mountPoint);
  const backups = new Map([...others, ...(backup ? [backup] : [])].map((plan) => [plan.dataset, plan]));
  const ownBackupUnits = [...backups.values()].flatMap((plan) => backupUnits(plan, mount, installation));
  const mountBefore = earlier.find(({ name }) => name === ownMountUnit.name);

  if (!dryRun) await manager.assertRunning();
  const isMounted = !dryRun && mountBefore !== undefined && (await manager.isActive(ownMountUnit.name));
  if (!dryRun && !isMounted) await assertNotMountedByHand(mount);
  const isNewRepository = await prepareRepository(mount, request, mountBefore !== undefined, onWarning);

  let retention: Pick<ScheduledBackup, 'isNewRule' | 'rule'> = { rule: null, isNewRule: false };
  if (!dryRun) {
    try {
      await writeUnits([ownMountUnit]);
      await startMount(ownMountUnit.name);
      if (backup)
        retention = await settleRule(await openAsUnit(mount, onWarning), backup, request.dataset !== undefined);
    } catch (error) {
      await (mountBefore ? writeUnits([mountBefore]) : removeUnits([ownMountUnit])).catch(ignore);
      throw error;
    }
    await manager.control('enable', ownMountUnit.name);
    await writeUnits(ownBackupUnits);
    for (const plan of backups.values()) await manager.control('enable', '--now', backupUnitName(plan, 'timer'));
    if (backup) await manager.control('start', '--no-block', backupUnitName(backup, 'service'));
    if (isMounted && mountBefore?.text !== ownMountUnit.text)
      onWarning('the changes to the mount hold from the next time that it is mounted');
  }

  return {
    dryRun,
    repository: mount.repository,
    isNewRepository,
    mountPoint: mount.mountPoint,
    files: [ownMountUnit, ...ownBackupUnits].map(({ name, text }) => ({ path: folder.pathOf(name), text })),
    startedLingering: !dryRun && (await startLingering(onWarning)),
    backup: backup
      ? {
          source: backup.source,
          dataset: backup.dataset,
          schedule: backup.schedule,
          unit: backupUnitName(backup, 'service'),
          ...retention,
        }
      : null,
  };
}

/** Removes the units of a mount, or of the backups of one source. It leaves the repository alone. */
export async function undoSetup(
  { mountPoint, source, dryRun }: Pick<SetupRequest, 'dryRun' | 'mountPoint' | 'source'>,
  onWarning: OnWarning,
): Promise<UndoReport> {
  const all = await folder.list();
  const path = await canonicalPath(mountPoint);
  const units = all.filter(
    ({ plan }) =>
      plan.mountPoint === path && (source === undefined || (plan.kind === 'backup' && plan.source === resolve(source))),
  );
  if (units.length === 0) {
    const known = new Set(
      all.map(({ plan }) => `${plan.mountPoint}${plan.kind === 'backup' ? ` ${plan.source}` : ''}`),
    );
    throw new UserError(
      'NOT_FOUND',
      `${manager.unitFolder} has nothing for ${source === undefined ? path : `${source} and ${path}`}`,
      known.size > 0 ? `it has ${[...known].join(', ')}` : 'run this as the user who set it up',
    );
  }
  const removed = units.map(({ name }) => folder.pathOf(name));
  if (dryRun) return { removed, stoppedLingering: false };
  await manager.assertRunning();
  await removeUnits(units);
  const stoppedLingering =
    units.length === all.length &&
    (await manager.stopLingering().catch((error: unknown) => {
      onWarning(`lingering is still on (${problemOf(error)})`);
      return false;
    }));
  return { removed, stoppedLingering };
}
