import { resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import type { Automation, CopyNote } from '../copy/copy-notes.js';
import { findHistory, findSnapshot } from '../snapshot/names.js';
import { ignore } from '../util/async.js';
import { codeOf, UserError } from '../util/errors.js';
import { nameFromText } from '../util/raw-name.js';
import { openUnattended } from './auto-copy.js';
import { checkedPath } from './checked-input.js';
import type { LendingOptions } from './lending.js';
import type { CallOptions, Password } from './options.js';
import { withoutMountPath } from './pasted-path.js';
import { sendCopy, type CopyReport } from './send-copy.js';
import { Target } from './target.js';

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

function assertSensible({ automatic, bytesPerSecond = 1, dataset, names }: CopyOptions): void {
  if (names?.length === 0) throw new UserError('INVALID', '`names` is empty', 'leave it out to copy all snapshots');
  if (names && (automatic || dataset !== undefined))
    throw new UserError('INVALID', 'named snapshots go with no dataset and no automatic copy', 'leave one of them out');
  if (!(bytesPerSecond > 0)) throw new UserError('INVALID', 'the limit is not above zero', 'leave it out for none');
}

/** It adds to the datasets that are copied already, and never takes one away. */
async function automationOf(
  from: Target,
  { path, automation: before }: CopyNote,
  options: CopyOptions,
): Promise<Automation> {
  const { bytesPerSecond, dataset, signal } = options;
  const earlier = before ? before.datasets : [];
  const added = dataset === undefined ? undefined : nameFromText(dataset.replace(/\/+$/, ''));
  const datasets = earlier && added && [...new Set([...earlier, added])];
  const automation = { datasets, bytesPerSecond, passwordFile: options.passwordFile && resolve(options.passwordFile) };
  try {
    await (await openUnattended(from, path, automation)).read([], { signal }, ignore);
  } catch (error) {
    if (!['PASSWORD_NEEDED', 'WRONG_PASSWORD'].includes(codeOf(error))) throw error;
    throw new UserError(
      codeOf(error),
      `an automatic copy could not open ${path}`,
      'name a file with its password in VARVE_OTHER_PASSWORD_FILE',
    );
  }
  return automation;
}

async function copyChosen(
  from: Target,
  to: Target,
  names: string[] | undefined,
  options: CopyOptions,
): Promise<CopyReport> {
  const { automatic, dataset } = options;
  const place = { id: await to.id(), path: to.path };
  return from.read([], options, async (reading) => {
    const { catalog, copyNotes } = reading;
    const chosen =
      names?.map((name) => findSnapshot(catalog, name)) ??
      (dataset === undefined ? catalog.histories.all() : findHistory(catalog, dataset));
    const noteNow = async (): Promise<CopyNote> => (await copyNotes.find(place)) ?? { ...place, received: [] };
    if (automatic) {
      const note = await noteNow();
      await copyNotes.put({ ...note, automation: await automationOf(from, note, options) });
    }
    const { report, update } = await sendCopy(reading, to, chosen, { ...options, areNamed: names !== undefined });
    // A source that can only be read goes without.
    await noteNow()
      .then((note) => copyNotes.put(update(note)))
      .catch(ignore);
    return report;
  });
}

export async function copyTo(from: Target, path: string, options: CopyOptions): Promise<CopyReport> {
  const { automatic, password, signal } = options;
  assertSensible(options);
  const to = await Target.find(checkedPath(path), { password, onWarning: from.onWarning });
  if ((await to.id()) === (await from.id()))
    throw new UserError(
      'INVALID',
      'both are the same repository, or made from its files',
      'make a new one with `varve init`',
    );
  const names = options.names && (await Promise.all(options.names.map((name) => withoutMountPath(from, name))));
  const copy = (): Promise<CopyReport> => copyChosen(from, to, names, options);
  // A function may ask a person, who should get one question at a time.
  return automatic || typeof password === 'function' ? copy() : to.openingAhead(signal, copy);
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
