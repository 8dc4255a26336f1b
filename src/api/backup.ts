import { basename, resolve } from 'node:path';
import type { DirectReport } from '../control/protocol.js';
import { noteFailure, STOPPED } from '../health/failed-backups.js';
import type { CommitReport } from '../query/snapshots.js';
import type { FolderSource } from '../send/folder-source.js';
import type { Previewed } from '../send/preview.js';
import type { Receiver } from '../send/receiver.js';
import type { Tally } from '../send/tally.js';
import { ignore } from '../util/async.js';
import { codeOf, describeError, problemOf, UserError } from '../util/errors.js';
import { nameFromText } from '../util/raw-name.js';
import { checkedLabel, checkedPath } from './checked-input.js';
import { catchUpCopies } from './auto-copy.js';
import type { CallOptions, ProgressOptions } from './options.js';
import { checkedDatasetName, ownPlacesOf, withReception } from './receiving.js';
import { forecastRule, snapshotsOf } from './rule-forecast.js';
import type { Target } from './target.js';
import { describeThisRun } from './this-run.js';

/** A clock that is a little ahead of this machine's is no mistake. */
const MAX_AHEAD_MS = 60_000;

/** A path, or the bytes of a tar. */
export type BackupSource = string | AsyncIterable<Uint8Array>;

export interface SelectionOptions extends CallOptions {
  /** Patterns in gitignore's syntax. They come after those of the files, and the last that matches decides. */
  readonly exclude?: readonly string[] | undefined;
  readonly excludeFiles?: readonly string[] | undefined;
  /** Of a folder with a CACHEDIR.TAG, keep only that. */
  readonly excludeCaches?: boolean | undefined;
  readonly oneFileSystem?: boolean | undefined;
}

export interface BackupOptions extends SelectionOptions, ProgressOptions {
  /** The default is the last name of the path. */
  readonly dataset?: string | undefined;
  readonly label?: string | undefined;
  /** The snapshot's date, if not now. */
  readonly time?: Date | undefined;
  readonly allowEmpty?: boolean | undefined;
  /** Read every file, also those that seem unchanged. */
  readonly reread?: boolean | undefined;
  /** Hears that another run has the dataset, and must end first. */
  readonly onWait?: ((pid: number) => void) | undefined;
}

export interface BackupReport extends CommitReport {
  /** What had to be read, because it was new or had changed. */
  readonly readFiles: number;
  readonly readBytes: number;
  /** `problems` lists only the first of them. */
  readonly problemCount: number;
}

async function patternsOf(target: Target, source: BackupSource, options: SelectionOptions): Promise<string[]> {
  const { exclude = [], excludeFiles = [], excludeCaches, oneFileSystem } = options;
  if (typeof source !== 'string' && (excludeCaches || oneFileSystem))
    throw new UserError('INVALID', 'a tar stream shows no caches or file systems in time', 'give that flag to tar');
  const { readExcludeFile } = await import('../send/exclude-file.js');
  const patterns = [...(await Promise.all(excludeFiles.map(readExcludeFile))).flat(), ...exclude];
  const mistakes = ['./', '~/', ...(typeof source === 'string' ? [`${resolve(source)}/`] : [])];
  for (const pattern of patterns.filter((own) => mistakes.some((start) => own.startsWith(start))))
    target.onWarning(`the pattern ${pattern} may match nothing: in a pattern, / is the top of the source`);
  return patterns;
}

async function openFolder(target: Target, path: string, options: SelectionOptions): Promise<FolderSource> {
  const { FolderSource } = await import('../send/folder-source.js');
  const selection = {
    patterns: await patternsOf(target, path, options),
    excludesCaches: options.excludeCaches ?? false,
    staysOnFileSystem: options.oneFileSystem ?? false,
  };
  return FolderSource.open(path, selection, await ownPlacesOf(target));
}

export function datasetOf(source: BackupSource, given: string | undefined): string {
  const name = given ?? (typeof source === 'string' ? basename(resolve(source)) || undefined : undefined);
  if (name !== undefined) return checkedDatasetName(name);
  const what = typeof source === 'string' ? source : 'a tar stream';
  throw new UserError('INVALID', `${what} has no name to give to the dataset`, 'add --dataset');
}

function checkedTime(time: Date | undefined): string | null {
  if (time === undefined) return null;
  if (time.getTime() >= 0 && time.getTime() <= Date.now() + MAX_AHEAD_MS) return time.toISOString();
  throw new UserError('INVALID', 'the time is not between 1970 and now', 'check it, and the clock');
}

/** The rule acts right after a backup, which would then have been for nothing. */
async function assertRuleKeeps(target: Target, dataset: string, time: Date, signal?: AbortSignal): Promise<void> {
  const present = await snapshotsOf(target, dataset, signal);
  const forecast = await forecastRule(target, dataset, { present, added: [time], followed: false }, signal);
  if (forecast?.forgottenCount)
    throw new UserError(
      'INVALID',
      `the stored rule for "${dataset}" (${forecast.rule}) would forget a snapshot of that date at once`,
      'change it with `varve retention`, or choose another dataset',
    );
}

function warnOfSurprises(
  target: Target,
  { dataset, source, sourceBefore, saved }: DirectReport,
  isNamed: boolean,
): void {
  if (saved)
    target.onWarning(`the live folder had changes that were in no snapshot; they are now in ${dataset}/${saved}`);
  if (!isNamed && sourceBefore && sourceBefore !== source)
    target.onWarning(`the last backup of "${dataset}" was of ${sourceBefore}; give each source a --dataset of its own`);
}

async function backUp(
  target: Target,
  given: BackupSource,
  dataset: string,
  options: BackupOptions,
): Promise<BackupReport> {
  const source = typeof given === 'string' ? checkedPath(given) : given;
  const request = { dataset, run: describeThisRun() };
  const facts = { label: checkedLabel(options.label), time: checkedTime(options.time) };
  const { signal, onProgress, allowEmpty: allowsEmpty = false, reread: rereads = false } = options;
  if (options.time) await assertRuleKeeps(target, request.dataset, options.time, signal);
  const receive = (path: string | null, send: (receiver: Receiver) => Promise<Tally>): Promise<BackupReport> =>
    withReception(target, request, options, async (reception) => {
      const { endingOf } = await import('../send/tally.js');
      const tally = await send(reception);
      signal?.throwIfAborted();
      const made = await reception.commit({ ...facts, ending: endingOf(tally), source: path });
      warnOfSurprises(target, made, options.dataset !== undefined);
      const { readFiles, readBytes, problemCount } = tally;
      const report = { ...made, readFiles, readBytes, problemCount };
      // A whole backup has taken the place of whatever was half written.
      for (const field of ['doubt', 'saved', 'sourceBefore'] as const) delete report[field];
      return report;
    });

  if (typeof source !== 'string') {
    const [{ Excludes }, { sendTar, unlessExcluded }] = await Promise.all([
      import('../send/excludes.js'),
      import('../send/send-tar.js'),
    ]);
    const adapt = unlessExcluded(new Excludes(await patternsOf(target, source, options)));
    return receive(null, (receiver) => sendTar(source, receiver, { allowsEmpty, adapt, signal, onProgress }));
  }
  const folder = await openFolder(target, source, options);
  try {
    // The walk starts while the repository opens.
    const walk = folder.walk();
    const { sendFolder } = await import('../send/send-folder.js');
    return await receive(folder.path, (receiver) =>
      sendFolder(folder, walk, receiver, { allowsEmpty, rereads, signal, onProgress }),
    );
  } finally {
    await folder.close();
  }
}

/** For `status`. It fails nothing. */
async function noteFailedBackup(target: Target, dataset: string, error: unknown, signal?: AbortSignal): Promise<void> {
  const cause = signal?.aborted ? STOPPED : problemOf(error);
  const locally = async (): Promise<unknown> => {
    // Opening the repository would fail, or wait, once more.
    if (signal?.aborted || !['FAILED', 'INVALID', 'NOT_FOUND', 'NO_SPACE'].includes(codeOf(error))) return;
    return target.withEngine({ readOnly: false }, (parts) =>
      Promise.resolve(noteFailure(parts, nameFromText(dataset), cause)),
    );
  };
  if (codeOf(error) === 'DAEMON_GONE') return;
  await target.inDaemonOr((daemon) => daemon.call('noteFailure', [dataset, cause]), locally).catch(ignore);
}

/** Without a daemon, nothing else would make the automatic copies. The backup is made whatever becomes of them. */
export async function backUpAndCopy(
  target: Target,
  source: BackupSource,
  options: BackupOptions,
): Promise<BackupReport> {
  const dataset = datasetOf(typeof source === 'string' ? checkedPath(source) : source, options.dataset);
  const report = await backUp(target, source, dataset, options).catch(async (error: unknown) => {
    if (options.time === undefined) await noteFailedBackup(target, dataset, error, options.signal);
    throw error;
  });
  if (await target.daemon()) return report;
  const { signal, onProgress } = options;
  await catchUpCopies(target, ({ line, isFailure }) => isFailure && target.onWarning(line), {
    signal,
    onProgress,
  }).catch((error) =>
    target.onWarning(`the copies are behind: ${signal?.aborted ? 'this was stopped' : describeError(error)}`),
  );
  return report;
}

export async function* previewBackup(
  target: Target,
  source: BackupSource,
  options: SelectionOptions,
): AsyncGenerator<Previewed> {
  const [{ Excludes }, { previewFolder, previewTar }] = await Promise.all([
    import('../send/excludes.js'),
    import('../send/preview.js'),
  ]);
  const folder = typeof source === 'string' ? await openFolder(target, checkedPath(source), options) : undefined;
  try {
    const all = folder
      ? previewFolder(folder, target.onWarning)
      : previewTar(source as AsyncIterable<Uint8Array>, new Excludes(await patternsOf(target, source, options)));
    for await (const item of all) {
      options.signal?.throwIfAborted();
      yield item;
    }
  } finally {
    await folder?.close();
  }
}
