import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { COPIES_FOLDER, isDue, withReceived, type Automation, type CopyNote } from '../copy/copy-notes.js';
import type { TakenCopy } from '../copy/take-copy.js';
import type { CopyNews } from '../daemon/auto-copy.js';
import type { Snapshot } from '../snapshot/history.js';
import { findHistory, findSnapshot } from '../snapshot/names.js';
import { ignore } from '../util/async.js';
import { codeOf, defined, problemOf, UserError } from '../util/errors.js';
import { readPasswordFile } from '../util/password-file.js';
import { checkedPath } from './checked-input.js';
import { lendTo, type LendingOptions } from './lending.js';
import type { CallOptions, Password, ProgressOptions } from './options.js';
import { withoutMountPath } from './pasted-path.js';
import { Target, type Reading } from './target.js';

export interface CopyOptions extends LendingOptions {
  /** Only these. They are sent even if the other repository has had them, and has forgotten them. */
  readonly names?: readonly string[] | undefined;
  readonly dataset?: string | undefined;
  /** Of the other repository. */
  readonly password?: Password | undefined;
  /** Also copy after each good backup from now on. An encrypted copy then needs `passwordFile`, or this one's password. */
  readonly automatic?: boolean | undefined;
  readonly passwordFile?: string | undefined;
}

export interface CopyReport extends TakenCopy {
  /** A line for each record of this repository that cannot be read, and so is not copied. */
  readonly damagedRecords: readonly string[];
}

function choose({ catalog }: Reading, names: readonly string[], dataset: string | undefined): Set<Snapshot> {
  if (names.length > 0) return new Set(names.map((name) => findSnapshot(catalog, name)));
  return new Set(dataset === undefined ? catalog.all() : findHistory(catalog, dataset));
}

/** It opens the copy as it will when nobody is there to ask. */
function openUnattended(from: Target, path: string, { passwordFile }: Automation): Promise<Target> {
  const password = passwordFile === undefined ? from.password : undefined;
  return Target.find(path, {
    onWarning: from.onWarning,
    password: passwordFile === undefined ? password && (() => password) : () => readPasswordFile(passwordFile),
  });
}

/** Root would otherwise write where another user says, with the passwords that they name. */
async function assertOwn({ path }: Target): Promise<void> {
  if ((await import('../repository/location.js')).otherOwnerOf(path))
    throw new UserError('FAILED', `${path} belongs to another user`, 'only its owner makes automatic copies of it');
}

async function automationOf(from: Target, to: Target, options: CopyOptions): Promise<Automation> {
  const { bytesPerSecond, signal } = options;
  const passwordFile = options.passwordFile && resolve(options.passwordFile);
  const automation = { dataset: options.dataset?.replace(/\/+$/, ''), bytesPerSecond, passwordFile };
  await assertOwn(from);
  try {
    await (await openUnattended(from, to.path, automation)).read([], { signal }, () => undefined);
  } catch (error) {
    if (!['PASSWORD_NEEDED', 'WRONG_PASSWORD'].includes(codeOf(error))) throw error;
    throw new UserError(
      codeOf(error),
      `an automatic copy could not open ${to.path}`,
      'name a file with its password in VARVE_OTHER_PASSWORD_FILE',
    );
  }
  return automation;
}

/** `before` with what a copy has settled since. */
function noteAfter(
  before: CopyNote,
  { catalog, clock }: Reading,
  chosen: readonly Snapshot[],
  report: CopyReport,
): CopyNote {
  const received = chosen.filter((_, position) => report.snapshots[position]?.status !== 'damaged');
  const damaged = report.snapshots.find(({ status }) => status === 'damaged');
  return {
    ...withReceived(before, received, catalog),
    time: new Date(clock.now()).toISOString(),
    failure: damaged ? `${damaged.dataset}/${damaged.snapshot} is damaged` : report.damagedRecords[0],
  };
}

async function updateNote(
  { copyNotes }: Reading,
  id: string,
  change: (note: CopyNote | undefined) => CopyNote | undefined,
): Promise<void> {
  const note = change(await copyNotes.find(id));
  if (note) await copyNotes.put(note);
}

async function copyChosen(
  reading: Reading,
  to: Target,
  chosen: Set<Snapshot>,
  options: CopyOptions,
): Promise<CopyReport> {
  const all = reading.catalog.all();
  const positions = all.flatMap((snapshot, position) => (chosen.has(snapshot) ? [position] : []));
  const request = { positions, areNamed: (options.names?.length ?? 0) > 0 };
  const report = await lendTo(to, reading, ['takeCopy', request], options);
  for (const dataset of report.joinedDatasets)
    to.onWarning(`${to.path} had other snapshots of "${dataset}"; they are one history now, under one retention rule`);
  return { ...report, damagedRecords: reading.catalog.damage };
}

async function idOf(to: Target): Promise<string> {
  return (await import('../repository/location.js')).idOf(to.path);
}

export async function copyTo(from: Target, path: string, options: CopyOptions): Promise<CopyReport> {
  const { automatic, bytesPerSecond = 1, dataset, password } = options;
  if (options.names?.length === 0)
    throw new UserError('INVALID', '`names` is empty', 'leave it out to copy all snapshots');
  if (options.names && (automatic || dataset !== undefined))
    throw new UserError('INVALID', 'named snapshots go with no dataset and no automatic copy', 'leave one of them out');
  if (!(bytesPerSecond > 0)) throw new UserError('INVALID', 'the limit is not above zero', 'leave it out for none');
  const to = await Target.find(checkedPath(path), { password, onWarning: from.onWarning });
  const id = await idOf(to);
  const names = await Promise.all((options.names ?? []).map((name) => withoutMountPath(from, name)));
  return from.read([], options, async (reading) => {
    if (id === reading.config.id)
      throw new UserError(
        'INVALID',
        'both are the same repository, or made from its files',
        'make a new one with `varve init`',
      );
    const chosen = choose(reading, names, dataset);
    const noteOr = (note: CopyNote | undefined): CopyNote => ({ received: [], ...note, id, path: to.path });
    const automation = automatic && (await automationOf(from, to, options));
    if (automation) await updateNote(reading, id, (note) => ({ ...noteOr(note), automation }));
    const report = await copyChosen(reading, to, chosen, options);
    const inOrder = reading.catalog.all().filter((snapshot) => chosen.has(snapshot));
    // A source that can only be read goes without.
    await updateNote(reading, id, (note) => noteAfter(noteOr(note), reading, inOrder, report)).catch(ignore);
    return report;
  });
}

/** Its snapshots stay. This repository only stops copying there, and no longer lists it. */
export async function forgetCopy(from: Target, given: string, options: CallOptions): Promise<void> {
  const found = await Target.find(checkedPath(given), {}).catch(ignore);
  const path = found?.path ?? (await canonicalPath(given).catch(() => resolve(given)));
  await from.read([], options, async ({ copyNotes }) => {
    const notes = (await copyNotes.all()).filter((note) => [path, given].includes(note.path));
    if (notes.length === 0)
      throw new UserError('NOT_FOUND', `${given} is no copy of ${from.path}`, '`varve stats` lists them');
    for (const note of notes) await copyNotes.remove(note);
  });
}

async function catchUp(from: Target, reading: Reading, note: CopyNote, options: ProgressOptions): Promise<CopyReport> {
  const automation = defined(note.automation);
  await assertOwn(from);
  const to = await openUnattended(from, note.path, automation);
  if ((await idOf(to)) !== note.id) throw new UserError('FAILED', 'another repository is in its place');
  const chosen = choose(reading, [], automation.dataset);
  const report = await copyChosen(reading, to, chosen, { ...options, bytesPerSecond: automation.bytesPerSecond });
  const inOrder = reading.catalog.all().filter((snapshot) => chosen.has(snapshot));
  await updateNote(reading, note.id, (now) => now && noteAfter(now, reading, inOrder, report));
  return report;
}

/** Brings the automatic copies up to date. A failure is kept for `stats`.  */
export async function catchUpCopies(
  from: Target,
  onNews: (news: CopyNews) => unknown,
  options: ProgressOptions,
): Promise<void> {
  if (!existsSync(join(from.path, COPIES_FOLDER))) return;
  await from.read([], options, async (reading) => {
    for (const note of (await reading.copyNotes.all()).filter((own) => isDue(own, reading.catalog))) {
      let failure: string | undefined;
      try {
        const { snapshots } = await catchUp(from, reading, note, options);
        const count = snapshots.filter(({ status }) => status === 'copied').length;
        if (count > 0) onNews({ line: `copied to ${note.path}: ${count} new`, isFailure: false, isRepeat: false });
        failure = (await reading.copyNotes.find(note.id))?.failure;
      } catch (error) {
        options.signal?.throwIfAborted();
        failure = problemOf(error);
        await updateNote(reading, note.id, (now) => now && { ...now, failure });
      }
      if (failure !== undefined)
        onNews({
          line: `the copy in ${note.path} is behind: ${failure}`,
          isFailure: true,
          isRepeat: failure === note.failure,
        });
    }
  });
}
