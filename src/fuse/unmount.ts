import { UserError } from '../util/errors.js';
import { runHelper } from './helper-program.js';

/**
 * Unmounts from another process, so that the caller can go on serving the volume meanwhile.
 * A lazy unmount succeeds even while the volume is in use, or dead. With `force`, root's aborts the connection.
 */
export async function unmount(mountPoint: string, { lazy = false, force = false } = {}): Promise<void> {
  const complaint =
    process.getuid?.() === 0
      ? await runHelper('umount', [
          '--no-canonicalize',
          '--internal-only',
          ...(lazy ? ['--lazy'] : []),
          ...(force ? ['--force'] : []),
          '--',
          mountPoint,
        ])
      : await runHelper('fusermount3', [lazy ? '-uz' : '-u', '--', mountPoint]);
  if (complaint === undefined) return;
  if (/busy\.?$/.test(complaint)) {
    throw new UserError(
      'IN_USE',
      `${mountPoint} is in use`,
      'close the files and leave the folders in it, then try again',
    );
  }
  throw new UserError('FAILED', `cannot unmount ${mountPoint}: ${complaint}`);
}
