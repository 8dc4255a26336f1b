import { relative } from 'node:path';
import type { PurgeReport } from '../purge/purge.js';
import { isInside } from '../util/paths.js';
import { UserError } from '../util/errors.js';
import type { CallOptions } from './options.js';
import type { Target } from './target.js';

export interface PurgeOptions extends CallOptions {
  readonly dryRun?: boolean | undefined;
  /** Also for the versions that were only in forgotten snapshots. The store may grow. */
  readonly thorough?: boolean | undefined;
}

/** `DATASET/PATH`, which may be pasted from a live folder of the mount. */
export async function purgeFrom(
  target: Target,
  given: string,
  { dryRun = false, thorough = false, signal }: PurgeOptions,
): Promise<PurgeReport> {
  const mountPoint = (await target.daemon())?.mount.mountPoint;
  const isAbsolute = given.startsWith('/');
  // `..` or an unset variable must not lead to a folder above what was meant.
  if (given.split('/').includes('..') || (isAbsolute && !(mountPoint && isInside(given, mountPoint))))
    throw new UserError('INVALID', `"${given}" is no path in a dataset`, 'write DATASET/PATH');
  const request = { path: mountPoint && isAbsolute ? relative(mountPoint, given) : given, dryRun, thorough };
  return target.inDaemonOr(
    (daemon) => daemon.call('purge', [request], { signal }),
    async () => {
      const [{ purge }, { NO_OUTSIDE_CACHE }] = await Promise.all([
        import('../purge/purge.js'),
        import('../live/outside-cache.js'),
      ]);
      return target.withEngine({ readOnly: false, signal }, (parts) => purge(parts, request, NO_OUTSIDE_CACHE, signal));
    },
  );
}
