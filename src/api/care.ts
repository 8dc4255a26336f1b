import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { VerifyReport } from '../check/verify.js';
import { REWRITE_NAMES } from '../config/rewrite-names.js';
import type { Tuning } from '../repository/store-commands.js';
import { ignore } from '../util/async.js';
import { defined, describeError, UserError } from '../util/errors.js';
import { checkedPath } from './checked-input.js';
import { lendTo } from './lending.js';
import { textOf, type Password, type ProgressOptions } from './options.js';
import { Target } from './target.js';

const MAX_LISTED = 1000;

export interface VerifyChoices extends ProgressOptions {
  readonly repair?: boolean | undefined;
  /** With `repair`: a copy, from which to take what is damaged or lost. */
  readonly from?: string | undefined;
  /** Of that copy. */
  readonly password?: Password | undefined;
  /** With `repair`: give a repository in a single folder its repair data, from now on. */
  readonly addRepairData?: boolean | undefined;
}

/** A step of its own: only this needs the index, and the right to write. Returns whether only live files are hit. */
async function recordDamage(target: Target, { damagedFrames }: VerifyReport): Promise<boolean> {
  try {
    return (await target.onIndex('noteDamage', [damagedFrames], {}))?.isLiveDamaged ?? false;
  } catch (error) {
    if (damagedFrames.length > 0)
      target.onWarning(`new backups may still refer to the damaged data: ${describeError(error)}`);
    return false;
  }
}

/** The report is that of a second look, after the repairs. */
async function repairFrom(
  target: Target,
  other: Target,
  first: VerifyReport,
  options: ProgressOptions,
): Promise<VerifyReport> {
  const { repairs, warnings } = await other.read([], options, (reading) =>
    lendTo(target, reading, ['repairFromCopy', first.damagedFrames], options),
  );
  for (const warning of warnings) target.onWarning(warning);
  if (repairs.length === 0) return first;
  const second = await target.onStore('repair', [], options);
  await recordDamage(target, second);
  const repairCount = first.repairCount + repairs.length + second.repairCount;
  return { ...second, repairs: [...first.repairs, ...repairs, ...second.repairs].slice(0, MAX_LISTED), repairCount };
}

export async function verifyAndRecord(target: Target, options: VerifyChoices): Promise<VerifyReport> {
  const { addRepairData, from, password, repair } = options;
  if (!repair && (addRepairData || from !== undefined))
    throw new UserError('INVALID', 'that changes the repository', 'add --repair');
  const other =
    from === undefined ? undefined : await Target.find(checkedPath(from), { password, onWarning: target.onWarning });
  if (other?.path === target.path)
    throw new UserError('INVALID', `${from} is the same repository`, 'name a copy of it');
  // A wrong password must not show only after hours of reading.
  await other?.read([], options, ignore);
  if (addRepairData) await target.onStore('addRepairData', [], {});
  const report = await target.onStore(repair ? 'repair' : 'verify', [], options);
  // A repair may have mended what is on record. Without an index there is none.
  const isNews = report.damagedFrames.length > 0 || (repair && existsSync(join(target.path, 'index')));
  const isLiveDamaged = isNews && (await recordDamage(target, report));
  if (isLiveDamaged && !other) target.onWarning((await import('../check/live-damage.js')).LIVE_DAMAGE);
  return other && (report.damagedFrames.length > 0 || isLiveDamaged)
    ? repairFrom(target, other, report, options)
    : report;
}

export async function replacePassword(target: Target, given: Password): Promise<void> {
  const { withPassword } = await import('../config/password.js');
  const { config, keys } = await target.read([], {}, (reading) => reading);
  if (keys === undefined)
    throw new UserError('INVALID', `${target.path} is not encrypted`, 'that is chosen with `varve init --encrypt`');
  const password = await textOf(given);
  const { key } = await withPassword(config, keys.master, password);
  await target.onStore('replaceKey', [defined(key)], {});
  target.usePassword(password);
}

export async function tune(target: Target, rewrite: Tuning['rewrite'] | undefined): Promise<Tuning> {
  if (rewrite !== undefined) {
    if (!REWRITE_NAMES.includes(rewrite))
      throw new UserError(
        'INVALID',
        `there is no rewrite policy "${rewrite}"`,
        `choose from ${REWRITE_NAMES.join(', ')}`,
      );
    await target.onStore('chooseRewrite', [rewrite], {});
  }
  return target.onStore('tuning', [], {});
}
