import { DaemonGoneError } from '../control/client.js';
import type { DatasetStatus, Facts } from '../health/facts.js';
import { problemsIn, type Problem } from '../health/problems.js';
import { readMountTable } from '../os/mount-table.js';
import { isRoot } from '../os/own-folders.js';
import type { Plan, Unit } from '../systemd/units.js';
import { problemOf, UserError } from '../util/errors.js';
import { shellWord } from '../util/shell-word.js';
import type { CallOptions, OpenOptions } from './options.js';
import { Target } from './target.js';

export interface StatusOptions extends CallOptions {
  /** A dataset whose last good backup is older is a problem, and so is an automatic copy that lags more. */
  readonly maxAgeMs?: number | undefined;
  /** Leaves out the other datasets. */
  readonly dataset?: string | undefined;
}

/** The fields of this report are what `--json` prints. Scripts rely on them. */
export interface StatusReport extends Pick<
  Facts,
  'copies' | 'damagedContainers' | 'datasets' | 'lastScrub' | 'missingDisks' | 'room'
> {
  readonly repository: string;
  readonly mountPoint: string | null;
  /** Nothing needs a person. */
  readonly ok: boolean;
  readonly problems: readonly Problem[];
}

/** What `varve setup` has written for this user, each with the command that starts it. */
async function servicesOfSetup(): Promise<(Unit & { start: string })[]> {
  const { folder, manager } = new (await import('../systemd/installed-units.js')).InstalledUnits();
  const services = (await folder.list()).filter(({ name }) => name.endsWith('.service'));
  return services.map((unit) => ({ ...unit, start: ['systemctl', ...manager.flags, 'restart', unit.name].join(' ') }));
}

function withoutBackup(dataset: string): DatasetStatus {
  const since = { errors: 0, interrupted: 0 };
  return { dataset, snapshots: 0, lastBackup: null, newest: null, source: null, since, failure: null, shocks: [] };
}

async function factsOf(target: Target, { signal }: CallOptions): Promise<{ facts: Facts; isServed: boolean }> {
  try {
    const facts = await (await target.daemon())?.call('facts', [], { signal });
    if (facts) return { facts, isServed: true };
  } catch (error) {
    if (!(error instanceof DaemonGoneError)) throw error;
  }
  const { gatherFacts } = await import('../health/facts.js');
  return {
    facts: await target.withEngine({ readOnly: true, signal }, (_, engine) => gatherFacts(engine)),
    isServed: false,
  };
}

export async function statusOf(target: Target, options: StatusOptions): Promise<StatusReport> {
  const { maxAgeMs, dataset: only } = options;
  if (maxAgeMs !== undefined && !(maxAgeMs > 0)) throw new UserError('INVALID', 'the greatest age is not above zero');
  const { facts, isServed } = await factsOf(target, options);
  const mountPoint = (await target.daemon())?.mount.mountPoint;
  const services = await servicesOfSetup();
  const mount = services.find(({ plan }) => plan.kind === 'mount' && plan.repository === target.path);
  const isOfVolume = (plan: Plan): boolean => plan.mountPoint === mount?.plan.mountPoint;
  const starts = new Map(
    services.flatMap(({ plan, start }) => (plan.kind === 'backup' && isOfVolume(plan) ? [[plan.dataset, start]] : [])),
  );
  const expected = only === undefined ? [...starts.keys()] : [only.replace(/\/+$/, '')];
  const datasets = [
    ...facts.datasets.filter(({ dataset }) => only === undefined || expected.includes(dataset)),
    ...expected.filter((name) => !facts.datasets.some(({ dataset }) => dataset === name)).map(withoutBackup),
  ];

  const place = { target: isServed && mountPoint ? mountPoint : target.path, isMounted: isServed };
  const problems = problemsIn({ ...facts, datasets }, { ...place, maxAgeMs, starts });
  if (mountPoint !== undefined && !isServed) {
    const fix = mount?.start ?? `varve mount ${shellWord(target.path)} ${shellWord(mountPoint)}`;
    problems.unshift({ kind: 'not-mounted', subject: null, problem: `the daemon of ${mountPoint} has died`, fix });
  }
  const { copies, damagedContainers, lastScrub, missingDisks, room } = facts;
  const where = { repository: target.path, mountPoint: isServed ? (mountPoint ?? null) : null };
  return {
    ...where,
    ok: problems.length === 0,
    problems,
    datasets,
    copies,
    damagedContainers,
    missingDisks,
    lastScrub,
    room,
  };
}

function unreachable(repository: string, problem: Problem): StatusReport {
  const nothing = { datasets: [], copies: [], damagedContainers: 0, missingDisks: 0, lastScrub: null, room: null };
  return { repository, mountPoint: null, ok: false, problems: [problem], ...nothing };
}

/** Of each volume that this user has mounted or set up, and for root of all that are mounted. */
export async function statusOfAll(options: StatusOptions, opening: OpenOptions): Promise<StatusReport[]> {
  const mounts = (await readMountTable()).filter(
    ({ isVarve, owner }) => isVarve && (isRoot() || owner === process.getuid?.()),
  );
  const mounted = new Set(mounts.map(({ source }) => source).sort());
  const reports: StatusReport[] = [];
  for (const repository of mounted) {
    const asking = Target.find(repository, opening).then((target) => statusOf(target, options));
    const fix = `varve status ${shellWord(repository)}`;
    reports.push(
      await asking.catch((error) =>
        unreachable(repository, { kind: 'away', subject: null, problem: problemOf(error), fix }),
      ),
    );
  }
  for (const { plan, start } of await servicesOfSetup()) {
    if (plan.kind !== 'mount' || mounted.has(plan.repository)) continue;
    const problem = `it is set up for ${plan.mountPoint}, and not mounted; is its disk there?`;
    reports.push(unreachable(plan.repository, { kind: 'not-mounted', subject: null, problem, fix: start }));
  }
  if (reports.length === 0) throw new UserError('NOT_MOUNTED', 'no volume is mounted or set up', 'name a repository');
  return reports;
}
