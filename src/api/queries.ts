import type { Change } from '../query/diff.js';
import type { FindOptions, Found, Version } from '../query/search.js';
import type { DatasetStats, StatsReport } from '../query/stats.js';
import type { CallOptions } from './options.js';
import type { Located } from './repository.js';
import type { Target } from './target.js';

/** A daemon of the first release, which knows no outcomes, may still be running after an upgrade. */
function fillInForOlderDaemon(stats: DatasetStats): void {
  if (Object.hasOwn(stats, 'newest')) return;
  const newest = { ...stats.latest, outcome: 'unknown', shock: null };
  Object.assign(stats, { newest, lastGood: newest, lastBackup: newest.time });
}

export async function statsOf(target: Target, options: CallOptions): Promise<StatsReport> {
  const stats = await target.onIndex('stats', [], options);
  stats.byDataset.forEach(fillInForOlderDaemon);
  return Object.assign({ lockedUntil: null, copies: [] }, stats);
}

function located<Item extends Found>(item: Item, snapshotFolder: string | undefined): Located<Item> {
  const source = `${item.dataset}/${item.snapshot}/${item.path}`;
  return { ...item, source: snapshotFolder === undefined ? source : `${snapshotFolder}/${source}` };
}

export async function* changesBetween(
  target: Target,
  from: string,
  to: string,
  options: CallOptions & { metadata?: boolean | undefined },
): AsyncGenerator<Change> {
  const { diff } = await import('../query/diff.js');
  const changes = target.iterate([from, to], options, (reading) => {
    const [first, second] = reading.snapshots.map(({ record }) => record.root.body);
    return diff(reading, first, second);
  });
  for await (const found of changes) if (found.change !== 'metadata' || options.metadata) yield found;
}

export async function historyOf(target: Target, path: string, options: CallOptions): Promise<Located<Version>[]> {
  const { versionsOf } = await import('../query/search.js');
  const folder = await target.snapshotFolder();
  const versions = await target.read([], options, (reading) => versionsOf(reading, path));
  return versions.map((version) => located(version, folder));
}

export async function* search(target: Target, glob: string, options: FindOptions): AsyncGenerator<Located<Found>> {
  const { find } = await import('../query/search.js');
  const folder = await target.snapshotFolder();
  for await (const found of target.iterate([], options, (reading) => find(reading, glob, options)))
    yield located(found, folder);
}
