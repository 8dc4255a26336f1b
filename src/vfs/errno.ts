import { constants } from 'node:os';
import { describeError, failureCodeOf, isOutOfSpace, PosixError, toError, VarveError } from '../util/errors.js';
import type { Log } from '../util/log.js';

/** Gives the errno for a failed call. Whatever is not an ordinary refusal has its cause logged. */
export class Errnos {
  readonly #log: Log;
  #lastLogged = '';

  constructor(log: Log) {
    this.#log = log;
  }

  of(error: unknown): number {
    if (error instanceof PosixError) return constants.errno[error.code];
    const isExpected = error instanceof VarveError || isOutOfSpace(error);
    const message = isExpected ? describeError(error) : (toError(error).stack ?? describeError(error));
    // The kernel retries a failed read page by page.
    if (message !== this.#lastLogged) this.#log.problem(message);
    this.#lastLogged = message;
    return constants.errno[failureCodeOf(error)];
  }
}
