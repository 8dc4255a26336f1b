import type { VerifyReport } from '../check/verify.js';
import { defined, describeError, UserError } from '../util/errors.js';
import { textOf, type Password, type ProgressOptions } from './options.js';
import type { Target } from './target.js';

export async function verifyAndRecord(
  target: Target,
  options: ProgressOptions & { repair?: boolean | undefined },
): Promise<VerifyReport> {
  const report = await target.onStore(options.repair ? 'repair' : 'verify', [], options);
  // A step of its own: only this needs the index, and the right to write.
  if (report.damagedFrames.length > 0) {
    await target
      .onIndex('noteDamage', [report.damagedFrames], {})
      .catch((error) => target.onWarning(`new backups may still refer to the damaged data: ${describeError(error)}`));
  }
  return report;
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
