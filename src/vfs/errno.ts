import { constants } from 'node:os';
import {
  DamageError,
  describeError,
  failureCodeOf,
  isOutOfSpace,
  PosixError,
  toError,
  UserError,
} from '../util/errors.js';
import { logProblem } from '../util/log.js';

let lastLogged = '';

/** The errno for a failed call. Whatever is not an ordinary refusal has its cause logged. */
export function errnoOf(error: unknown): number {
  if (error instanceof PosixError) return constants.errno[error.code];
  const isExpected = error instanceof DamageError || error instanceof UserError || isOutOfSpace(error);
  const message = isExpected ? describeError(error) : (toError(error).stack ?? describeError(error));
  // The kernel retries a failed read page by page.
  if (message !== lastLogged) logProblem(message);
  lastLogged = message;
  return constants.errno[failureCodeOf(error)];
}
