import { describeRule, type RetentionRule } from '../gc/retention/rule.js';
import { isRepository } from '../repository/location.js';
import { InstalledUnits } from '../systemd/installed-units.js';
import type { Manager } from '../systemd/manager.js';
import { backupUnitName, backupUnits, mountUnit } from '../systemd/units.js';
import type { BackupPlan, MountPlan, Unit } from '../systemd/units.js';
import { ignore } from '../util/async.js';
import { problemOf, UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import { createRepository } from './init.js';
import { snapshotsOf, storedRuleFor } from './rule-forecast.js';
import {
  assertIsOfSource,
  assertMayCreate,
  assertMountable,
  assertOpens,
  assertPasswordIsUsed,
  examineSource,
  hasLiveFolder,
  openAsUnit,
} from './setup-checks.js';
import { planBackup, planMount, type SetupRequest } from './setup-plan.js';
import type { Target } from './target.js';

const USUAL_RULE: RetentionRule = { within: '2d', daily: 14, weekly: 8, monthly: 12, yearly: 5 };

export interface SetupReport {
  readonly dryRun: boolean;
  readonly repository: string;
  readonly isNewRepository: boolean;
  readonly mountPoint: string;
  readonly files: readonly { readonly path: string; readonly text: string }[];
  /** Whether the user's units now run while they are logged out, and did not before. */
  readonly startedLingering: boolean;
  /** Null without a source, and in a dry run. */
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

/** Returns whether it is new. `before` is its plan from an earlier run. */
async function prepareRepository(
  plan: MountPlan,
  { create, dryRun }: SetupRequest,
  { before, isMounted }: { before: MountPlan | undefined; isMounted: boolean },
  onWarning: OnWarning,
): Promise<boolean> {
  const { repository } = plan;
  if (isRepository(repository)) {
    await assertOpens(plan, isMounted ? before : undefined, onWarning);
    return false;
  }
  // A new one would land under the mount point of the disk that is away.
  if (before) throw new UserError('STORE_AWAY', `the repository in ${repository} is away`, 'mount its disk');
  if (!create)
    throw new UserError(
      'NOT_A_REPOSITORY',
      `there is no repository in ${repository}`,
      'mount its disk, or add --create',
    );
  const password = await assertMayCreate(plan);
  if (!dryRun)
    await createRepository(repository, { password: password ? () => Promise.resolve(password) : undefined }, onWarning);
  return true;
}

type Retention = Pick<ScheduledBackup, 'isNewRule' | 'rule'>;

/** Tries the backup out, and stores a rule if that can cost nothing which is there already. */
async function prepareDataset(target: Target, plan: BackupPlan, isChosen: boolean): Promise<Retention> {
  const { dataset } = plan;
  await examineSource(target, plan);
  const snapshots = await snapshotsOf(target, dataset);
  const isOld = snapshots.length > 0 || (await hasLiveFolder(plan));
  if (isOld && !isChosen) await assertIsOfSource(snapshots, plan);
  const stored = await storedRuleFor(target, dataset);
  if (stored || isOld) return { rule: stored ? describeRule(stored) : null, isNewRule: false };
  await target.onIndex('retention', [{ dataset, rule: USUAL_RULE, isAhead: true }], {});
  return { rule: describeRule(USUAL_RULE), isNewRule: true };
}

async function startLingering(manager: Manager, onWarning: OnWarning): Promise<boolean> {
  return manager.startLingering().catch((error: unknown) => {
    const fix = 'run `sudo loginctl enable-linger $USER`';
    onWarning(`the mount and the backups run only while you are logged in (${problemOf(error)}); ${fix}`);
    return false;
  });
}

/** Mounts by the new unit, and does `task`. If either fails, the unit is put back as it was. */
async function withMount<T>(
  installed: InstalledUnits,
  unit: Unit,
  before: Unit | undefined,
  task: () => Promise<T>,
): Promise<T> {
  try {
    await installed.write([unit]);
    await installed.startMount(unit);
    const result = await task();
    await installed.manager.control('enable', unit.name);
    return result;
  } catch (error) {
    await (before ? installed.write([before]) : installed.remove([unit])).catch(ignore);
    throw error;
  }
}

/** Has systemd mount a volume from now on, and back up a source into it. Running it again changes or adds to that. */
export async function setUp(request: SetupRequest, onWarning: OnWarning): Promise<SetupReport> {
  const { dryRun = false } = request;
  const installed = new InstalledUnits();
  const { folder, installation, manager } = installed;
  const earlier = await folder.list();
  const plans = earlier.map(({ plan }) => plan);
  const mount = await planMount(request, plans);
  const { mountPoint, repository } = mount;
  const others = plans.filter((plan) => plan.kind === 'backup').filter((plan) => plan.mountPoint === mountPoint);
  const backup = await planBackup(request, mount, others);
  if (backup) await manager.assertIsSchedule(backup.schedule);

  const unit = mountUnit(mount, installation);
  const unitBefore = earlier.find(({ name }) => name === unit.name);
  // The backups that are there already need the mount's secrets too.
  const backups = [...new Map([...others, ...(backup ? [backup] : [])].map((plan) => [plan.dataset, plan])).values()];
  const unitsOfBackups = backups.flatMap((plan) => backupUnits(plan, mount, installation));

  if (!dryRun) await manager.assertRunning();
  const isMounted = !dryRun && unitBefore !== undefined && (await manager.isActive(unit.name));
  if (!dryRun && !isMounted) await assertMountable(mount);
  const before = unitBefore?.plan as MountPlan | undefined;
  const isNewRepository = await prepareRepository(mount, request, { before, isMounted }, onWarning);
  const files = [unit, ...unitsOfBackups].map(({ name, text }) => ({ path: folder.pathOf(name), text }));
  const report = { dryRun, repository, isNewRepository, mountPoint, files, startedLingering: false, backup: null };
  if (dryRun) return report;

  const scheduled = await withMount(installed, unit, unitBefore, async (): Promise<ScheduledBackup | null> => {
    if (mount.envFile && !isMounted) await assertPasswordIsUsed(mount, onWarning);
    if (backup === undefined) return null;
    const { dataset, schedule, source } = backup;
    const isChosen = request.dataset !== undefined || others.some((plan) => plan.dataset === dataset);
    const retention = await prepareDataset(await openAsUnit(mount, onWarning), backup, isChosen);
    return { source, dataset, schedule, unit: backupUnitName(backup, 'service'), ...retention };
  });
  if (isMounted && unitBefore.text !== unit.text)
    onWarning('the changes to the mount hold from the next time that it is mounted');
  await installed.write(unitsOfBackups);
  for (const plan of backups) await manager.control('enable', '--now', backupUnitName(plan, 'timer'));
  if (scheduled) await manager.control('start', '--no-block', scheduled.unit);
  return { ...report, startedLingering: await startLingering(manager, onWarning), backup: scheduled };
}
