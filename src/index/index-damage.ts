import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DamageError, describeError } from '../support/errors.js';

/** Left in the index's folder by whoever finds it damaged, so that the next to open it does not trust it. */
const MARKER = 'DAMAGED';
const SIGNS_OF_DAMAGE = /Corruption|No such file or directory|Input\/output error/;

export class IndexDamageError extends DamageError {
  readonly detail: string;

  constructor(detail: string) {
    super(`the index is damaged (${detail}); unmount and mount again to have it rebuilt`);
    this.detail = detail;
  }
}

/** Passes other errors through. */
export function noteIndexDamage(path: string, error: unknown): unknown {
  const detail = describeError(error);
  if (!SIGNS_OF_DAMAGE.test(detail)) return error;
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
