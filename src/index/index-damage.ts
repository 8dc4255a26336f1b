import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DamageError, describeError } from '../support/errors.js';

/** Left in the index's folder by whoever finds it damaged, so that the next to open it does not trust it. */
const MARKER = 'DAMAGED';
/** An I/O error is none of these: it may pass, and the index may hold the only copy of recent changes. */
const CORRUPTION = /(^|: )Corruption: /;
const MISSING_FILE = /IO error: No such file or directory/;

export class IndexDamageError extends DamageError {
  readonly detail: string;

  constructor(detail: string) {
    super(`the index is damaged (${detail}); unmount and mount again to have it rebuilt`);
    this.detail = detail;
  }
}

/** Passes other errors through. */
export function noteIndexDamage(path: string, error: unknown, { isOpening = false } = {}): unknown {
  const detail = describeError(error);
  if (!CORRUPTION.test(detail) && !(isOpening && MISSING_FILE.test(detail))) return error;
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
