import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { COPIES_FOLDER, isDue, snapshotsFor, type Automation, type CopyNote } from '../copy/copy-notes.js';
import type { CopyNews } from '../daemon/auto-copy.js';
import { defined, problemOf, UserError } from '../util/errors.js';
import { readPasswordFile } from '../util/password-file.js';
import type { ProgressOptions } from './options.js';
import { sendCopy, type Sent } from './send-copy.js';
import { Target, type Reading } from './target.js';

/** Opens a copy as it must be when nobody is there to ask. */
export async function openUnattended(from: Target, path: string, { passwordFile }: Automation): Promise<Target> {
  // Root would otherwise write where another user says, with the passwords that they name.
  if ((await import('../repository/location.js')).otherOwnerOf(from.path))
    throw new UserError(
      'FAILED',
      `${from.path} belongs to another user`,
      'only its owner makes automatic copies of it',
    );
  const { onWarning, password: own } = from;
  const password = passwordFile === undefined ? own && (() => own) : () => readPasswordFile(passwordFile);
  return Target.find(path, { onWarning, password });
}

async function catchUp(from: Target, reading: Reading, note: CopyNote, options: ProgressOptions): Promise<Sent> {
  const automation = defined(note.automation);
  const to = await openUnattended(from, note.path, automation);
  if ((await to.id()) !== note.id) throw new UserError('FAILED', 'another repository is in its place');
  const { bytesPerSecond } = automation;
  return sendCopy(reading, to, snapshotsFor(automation, reading.catalog), { ...options, bytesPerSecond });
}

/** Brings the automatic copies up to date. A failure is kept for `stats`. */
export async function catchUpCopies(
  from: Target,
  onNews: (news: CopyNews) => unknown,
  options: ProgressOptions,
): Promise<void> {
  if (!existsSync(join(from.path, COPIES_FOLDER))) return;
  await from.read([], options, async (reading) => {
    const { catalog, copyNotes } = reading;
    for (const before of (await copyNotes.all()).filter((own) => isDue(own, catalog))) {
      const { report, update } = await catchUp(from, reading, before, options).catch((error: unknown) => {
        options.signal?.throwIfAborted();
        return { report: undefined, update: (note: CopyNote) => ({ ...note, failure: problemOf(error) }) };
      });
      // A command may have changed it meanwhile.
      const now = await copyNotes.find(before);
      if (now) await copyNotes.put(update(now));
      const { path, failure } = update(before);
      const count = report?.snapshots.filter(({ status }) => status === 'copied').length;
      if (count) onNews({ line: `copied to ${path}: ${count} new`, isFailure: false, isRepeat: false });
      if (failure)
        onNews({
          line: `cannot keep ${path} up to date: ${failure}`,
          isFailure: true,
          isRepeat: failure === before.failure,
        });
    }
  });
}
