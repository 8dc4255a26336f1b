import type { DirectReport } from '../control/protocol.js';
import type { ForeignHistory, ForeignSnapshot, OpenForeignHistory } from '../import/foreign.js';
import type { SnapshotReport } from '../query/snapshots.js';
import type { Reception } from '../send/receiver.js';
import type { Outcome } from '../snapshot/outcome.js';
import { ignore } from '../util/async.js';
import { codeOf, describeError, UserError } from '../util/errors.js';
import type { ProgressOptions } from './options.js';
import { checkedDatasetName, ownPlacesOf, withReception } from './receiving.js';
import { forecastRule, snapshotsOf } from './rule-forecast.js';
import type { Target } from './target.js';

const OPENERS = {
  restic: async () => (await import('../import/restic.js')).openRestic,
  borg: async () => (await import('../import/borg.js')).openBorg,
  folders: async () => (await import('../import/folders.js')).openFolders,
} satisfies Record<string, () => Promise<OpenForeignHistory>>;

export type ImportTool = keyof typeof OPENERS;

/** What has become of one of the other tool's snapshots. */
export interface ImportedSnapshot {
  /** Its name there. */
  readonly name: string;
  readonly time: string;
  /** `present` if an earlier import has brought it, and `waiting` in a dry run. */
  readonly status: 'imported' | 'present' | 'waiting' | 'failed';
  /** Its name and outcome here, if it has them. */
  readonly snapshot: string | null;
  readonly outcome: Outcome | null;
  /** What it lacks, or why it has failed. */
  readonly problems: readonly string[];
}

export interface ImportOptions extends ProgressOptions {
  /** A glob for the snapshots to take: for restic's `HOST:PATH`, or for the name of an archive or a folder. */
  readonly match?: string | undefined;
  readonly dryRun?: boolean | undefined;
  readonly onImported?: ((snapshot: ImportedSnapshot) => void) | undefined;
}

export interface ImportReport {
  readonly dataset: string;
  /** Oldest first. */
  readonly snapshots: readonly ImportedSnapshot[];
  /** How many of them, or of others in their favour, the stored rule would forget after the next backup. */
  readonly forgottenByRule: number;
  /** The room that those which are here take there, and here. Null if it cannot be told. */
  readonly bytesThere: number | null;
  readonly bytesHere: number | null;
}

/** Snapshots of different sources in one dataset would take each other's places in a rule. */
async function choose({ snapshots }: ForeignHistory, path: string, match?: string): Promise<ForeignSnapshot[]> {
  const { default: picomatch } = await import('picomatch');
  const isMatch = match ? picomatch(match, { bash: true, dot: true }) : () => true;
  const chosen = snapshots.filter(({ name, series }) => [name, series].some((own) => own === match || isMatch(own)));
  const allSeries = [...new Set(snapshots.map(({ series }) => series))].sort();
  const known = allSeries.map((series) => `"${series}"`).join(', ');
  if (chosen.length === 0) {
    const wayOut = snapshots.length === 0 ? 'check the path' : `its sources are ${known}`;
    throw new UserError('NOT_FOUND', `${path} has no snapshots${match ? ` that match ${match}` : ''}`, wayOut);
  }
  if (match === undefined && allSeries.length > 1) {
    const wayOut = "import each into its own dataset with --match, or all into one with --match '*'";
    throw new UserError('INVALID', `${path} has snapshots of several sources: ${known}`, wayOut);
  }
  return [...new Map(chosen.map((own) => [own.id, own])).values()].sort((first, second) => +first.time - +second.time);
}

/** Returns how many snapshots the import would cost, of its own and of the dataset's. */
async function warnOfRule(
  target: Target,
  dataset: string,
  all: readonly SnapshotReport[],
  chosen: readonly ForeignSnapshot[],
  signal: AbortSignal | undefined,
): Promise<number> {
  const ids = new Set<string | null>(chosen.map(({ id }) => id));
  const pinned = new Set(all.filter((own) => own.pinned).map(({ source }) => source));
  const present = all.filter(({ source }) => !ids.has(source) || pinned.has(source));
  const added = chosen.filter(({ id }) => !pinned.has(id)).map(({ time }) => time);
  const forecast = await forecastRule(target, dataset, { present, added, followed: true }, signal);
  const { rule, forgottenCount = 0, pushedOut = [] } = forecast ?? {};
  const losses = [
    ...(forgottenCount > 0 ? [`${forgottenCount} of these ${chosen.length} snapshots`] : []),
    ...(pushedOut.length > 0 ? [`${pushedOut.length} of the dataset's own snapshots in their favour`] : []),
  ];
  if (losses.length > 0)
    target.onWarning(
      `the stored rule for "${dataset}" (${rule}) would forget ${losses.join(', and ')} after the next backup; ` +
        'to keep them, change it with `varve retention`, or pin them',
    );
  if (forecast?.hasSize)
    target.onWarning(`the stored rule for "${dataset}" (${rule}) forgets the oldest snapshots if these do not fit`);
  return forgottenCount + pushedOut.length;
}

function describe(
  { name, time }: ForeignSnapshot,
  status: ImportedSnapshot['status'],
  here?: SnapshotReport,
): ImportedSnapshot {
  const { snapshot = null, outcome = null, problems = [] } = here ?? {};
  return { name, time: time.toISOString(), status, snapshot, outcome, problems };
}

async function importOne(
  reception: Reception<DirectReport>,
  tool: ImportTool,
  foreign: ForeignSnapshot,
  { signal, onProgress }: ImportOptions,
): Promise<ImportedSnapshot> {
  const { endingOf } = await import('../send/tally.js');
  try {
    // It would count as newer than every backup to come.
    if (foreign.time.getTime() > Date.now())
      throw new UserError('FAILED', 'its date is in the future', 'check the clock');
    const tally = await foreign.send(reception, { signal, onProgress });
    signal?.throwIfAborted();
    const ending =
      tally.problemCount > 0
        ? endingOf(tally)
        : ({ outcome: 'unknown', cause: `it is imported from ${tool}` } as const);
    const made = await reception.commit({ ending, label: null, time: foreign.time.toISOString(), source: foreign.id });
    return describe(foreign, 'imported', made);
  } catch (error) {
    // Trouble on this side would only repeat itself. Damage on the other should not keep the rest from coming over.
    if (signal?.aborted || !['FAILED', 'INVALID', 'NOT_FOUND'].includes(codeOf(error))) throw error;
    return { ...describe(foreign, 'failed'), problems: [describeError(error)] };
  }
}

async function roomHere(
  target: Target,
  sources: ReadonlySet<string>,
  dataset: string,
  signal?: AbortSignal,
): Promise<number> {
  const [{ RoomCount }, { findHistory }] = await Promise.all([
    import('../gc/room/count.js'),
    import('../snapshot/names.js'),
  ]);
  return target.read([], { signal }, (reading) => {
    const imported = findHistory(reading.catalog, dataset).filter(({ record }) => sources.has(record.source ?? ''));
    return new RoomCount(reading, signal).addAll(imported);
  });
}

export async function importHistory(
  target: Target,
  { tool, path, dataset: given }: { tool: ImportTool; path: string; dataset: string },
  options: ImportOptions,
): Promise<ImportReport> {
  const { signal, match, dryRun, onImported } = options;
  if (!Object.hasOwn(OPENERS, tool))
    throw new UserError('INVALID', `cannot import from "${tool}"`, 'name restic, borg or folders');
  if (path === '' || match === '') throw new UserError('INVALID', `the ${path === '' ? 'path' : 'glob'} is empty`);
  const dataset = checkedDatasetName(given);
  const open = await OPENERS[tool]();
  const history = await open(path, { own: await ownPlacesOf(target), onWarning: target.onWarning, signal });
  const chosen = await choose(history, path, match);
  const present = await snapshotsOf(target, dataset, signal);
  const forgottenByRule = await warnOfRule(target, dataset, present, chosen, signal);

  const bySource = new Map(present.map((own) => [own.source, own]));
  const results = new Map(
    chosen.map((own) => [own, describe(own, bySource.has(own.id) ? 'present' : 'waiting', bySource.get(own.id))]),
  );
  const waiting = chosen.filter(({ id }) => !bySource.has(id));
  if (waiting.length > 0 && history.loss) target.onWarning(history.loss);
  if (waiting.length > 0 && !dryRun)
    await withReception(target, { dataset, run: null }, { signal }, async (reception) => {
      for (const foreign of waiting) {
        const result = await importOne(reception, tool, foreign, options);
        results.set(foreign, result);
        onImported?.(result);
      }
    });

  const here = chosen.filter((own) => results.get(own)?.snapshot);
  // The snapshots are made, so a figure that cannot be had is no failure.
  const measure = async (count: () => Promise<number | undefined>): Promise<number | null> =>
    (dryRun || here.length === 0 ? undefined : await count().catch(ignore)) ?? null;
  const [bytesThere, bytesHere] = await Promise.all([
    measure(() => history.bytesOf(here)),
    measure(() => roomHere(target, new Set(here.map(({ id }) => id)), dataset, signal)),
  ]);
  return { dataset, snapshots: [...results.values()], forgottenByRule, bytesThere, bytesHere };
}
