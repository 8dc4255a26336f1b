import { basename, dirname, join, resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import type { RestoreReport } from '../restore/restorer.js';
import { defined } from '../util/errors.js';
import { checkedPath } from './checked-input.js';
import type { ProgressOptions } from './options.js';
import { withoutMountPath } from './pasted-path.js';
import type { Target } from './target.js';

export async function restoreFrom(
  target: Target,
  source: string,
  destination: string,
  options: ProgressOptions & { overwrite?: boolean | undefined },
): Promise<RestoreReport> {
  // The last name is not followed: what is restored takes the place of a symlink, not of its target.
  const absolute = resolve(checkedPath(destination));
  const { restore } = await import('../restore/restore.js');
  const canonical = join(await canonicalPath(dirname(absolute)), basename(absolute));
  const names = (await withoutMountPath(target, source)).split('/').filter(Boolean);
  const report = await target.read([names.slice(0, 2).join('/')], options, (reading) => {
    const wanted = { snapshot: defined(reading.snapshots[0]), path: names.slice(2).join('/') };
    return restore(reading, wanted, canonical, { ...options, isFolder: /\/\.?$/.test(destination) });
  });
  // There will be no report to find them in.
  if (options.signal?.aborted) for (const problem of report.problems) target.onWarning(problem);
  options.signal?.throwIfAborted();
  return report;
}
