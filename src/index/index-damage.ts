import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DamageError, describeError, UserError } from '../util/errors.js';
import { ROCKSDB_VERSION } from './rocks-binding.js';

/** Left in the index's folder by whoever finds it damaged, so that the next to open it does not trust it. */
const MARKER = 'DAMAGED';
/** An I/O error is none of these: it may pass, and the index may hold the only copy of recent changes. */
const CORRUPTION = /(^|: )Corruption: /;
const MISSING_FILE = /IO error: No such file or directory/;

export class IndexDamageError extends DamageError {
  readonly detail: string;

  constructor(
    detail: string,
    problem = `the index is damaged (${detail})`,
    wayOut = 'unmount and mount again to have it rebuilt',
  ) {
    super(problem, wayOut);
    this.detail = detail;
  }
}

/** The index may be sound, but what this process has in memory does not follow from it. */
export class IndexReplacedError extends IndexDamageError {
  constructor() {
    super('', 'the index has changed while its disk was away', 'unmount and mount again, and repeat the last backup');
  }
}

/** Each version of RocksDB that has opened the index has left its number in a file of options. */
function laterVersionIn(path: string): string | undefined {
  const [ownMajor, ownMinor] = ROCKSDB_VERSION;
  try {
    for (const file of readdirSync(path).filter((own) => /^OPTIONS-\d+$/.test(own))) {
      const [, major, minor] = /^\s*rocksdb_version=(\d+)\.(\d+)/m.exec(readFileSync(join(path, file), 'latin1')) ?? [];
      if ((Number(major) - ownMajor || Number(minor) - ownMinor) > 0) return `${major}.${minor}`;
    }
  } catch {
    // Then nothing speaks against damage.
  }
  return undefined;
}

/** Any other error comes back with the folder's name in the place of its path. */
export function noteIndexDamage(
  { path, name }: { path: string; name: string },
  error: unknown,
  { isOpening = false } = {},
): Error {
  if (error instanceof IndexDamageError || error instanceof UserError) return error;
  const detail = describeError(error).replaceAll(path, () => name);
  if (!CORRUPTION.test(detail) && !(isOpening && MISSING_FILE.test(detail))) return new Error(detail);
  // RocksDB calls the tables of a later version corrupt, and a rebuild would cost the changes that are in no snapshot.
  const later = isOpening && laterVersionIn(path);
  if (later)
    return new UserError(
      'UNSUPPORTED',
      `the index in ${name} was written by RocksDB ${later}, and this varve has ${ROCKSDB_VERSION.join('.')}`,
      'use the newer varve; `varve restore` and `varve mount --read-only` work with this one',
    );
  try {
    writeFileSync(join(path, MARKER), detail);
  } catch {
    // Then the damage is found again.
  }
  return new IndexDamageError(detail);
}

export function assertNotDamaged(path: string): void {
  const marker = join(path, MARKER);
  if (existsSync(marker)) throw new IndexDamageError(readFileSync(marker, 'utf8'));
}
