import { readFile } from 'node:fs/promises';
import { readMountTable, unescapeField } from '../os/mount-table.js';
import { UserError } from '../util/errors.js';
import { isInside } from '../util/paths.js';
import { canonicalPath } from './canonical-path.js';

/** A repository that is made under the bare mount point of its disk lands on another disk. `path` is canonical. */
export async function assertDiskIsMounted(path: string): Promise<void> {
  const lines = (await readFile('/etc/fstab', 'utf8').catch(() => '')).split('\n').map((line) => line.trim());
  const listed = lines.filter((line) => !line.startsWith('#')).map((line) => unescapeField(line.split(/\s+/)[1]));
  const mounted = (await readMountTable()).map(({ mountPoint }) => mountPoint);
  for (const given of listed.filter((point) => /^\/./.test(point))) {
    // By its text alone if that will do, because a network disk that is down would keep the look-up waiting.
    if (mounted.includes(given)) continue;
    const point = await canonicalPath(given);
    if (isInside(path, point) && !mounted.some((other) => isInside(path, other) && isInside(other, point)))
      throw new UserError(
        'FAILED',
        `${path} is on ${given} by /etc/fstab, which is not mounted`,
        'mount that disk first',
      );
  }
}
